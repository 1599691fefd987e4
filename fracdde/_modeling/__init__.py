"""Text to models, and models to tapes."""
