"""Fields on a grid: their blocks, transforms and kernels, and the threads that share them."""
