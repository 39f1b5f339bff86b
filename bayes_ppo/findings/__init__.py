"""All the figures of a brief, computed before any of it is written."""
