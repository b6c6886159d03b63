"""The result store: one flat, uncompressed Zarr v3 group for each job.

The files are written here rather than through zarr-python, which resizes an array before it fills
it (a concurrent reader then sees blank snapshots), never syncs, and takes 2 to 3 ms for a write.
"""
