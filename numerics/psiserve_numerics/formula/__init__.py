"""Formulas: parsed against a fixed vocabulary and evaluated with NumPy, never run as Python."""
