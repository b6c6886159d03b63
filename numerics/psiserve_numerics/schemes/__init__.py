"""The coefficients of the methods, as data."""
