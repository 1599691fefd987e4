"""What every package needs: errors, validators, array types, tables, limits and safe files."""
