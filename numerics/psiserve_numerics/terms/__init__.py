"""The terms of the equation, a class each. Importing them loads neither numba nor FFTW."""
