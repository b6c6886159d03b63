"""Every compiled loop. Each is tested against the NumPy in its docstring.

A kernel is a C function of addresses and whole numbers. It sees bare memory, with no shapes and no
negative indices, and even a single float arrives as an array. It allocates nothing.
"""
