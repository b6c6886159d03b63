"""The equation on a grid: a sum of terms, each giving its potential and its energy."""
