"""The routes, a small router for each subject."""
