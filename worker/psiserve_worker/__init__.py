"""Runs jobs. What the API uses too is in `shared`. Not a public API."""
