"""Time integration: coefficients as data, two engines, and step control."""
