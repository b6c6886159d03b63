"""The equation as one expression, and what follows from it. It loads neither numba nor FFTW."""
