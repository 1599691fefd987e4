"""Text and files to a Model."""
