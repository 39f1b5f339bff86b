"""The model families. Each has a folder, with the same file names for the same jobs."""
