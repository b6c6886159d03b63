"""Computes the measures that a spec asks for."""
