"""States and tables as files."""
