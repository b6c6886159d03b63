"""Results reduced to what a picture can show, and drawn."""
