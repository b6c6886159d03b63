"""A result as pictures, a dataset, a netCDF file or a summary, wherever it is kept."""
