"""Reads a field from a file of any accepted format, which it tells from the content."""
