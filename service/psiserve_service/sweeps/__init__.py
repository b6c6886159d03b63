"""A study as a whole: its table, its plots, its figure and its store."""
