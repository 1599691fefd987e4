"""The fixed-step methods and their memory sums."""
