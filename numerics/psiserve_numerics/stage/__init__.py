"""An equation on one grid, ready to take a step's stages."""
