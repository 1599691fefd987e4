"""A sweep's result: its fields, its file, and the crash-safe store."""
