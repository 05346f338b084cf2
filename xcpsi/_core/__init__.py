"""The array core: detection and selective inference on NumPy arrays, without xarray or dask.

Axis letters in the comments: P independent problems, D components, n points, M columns (the
locations with a whole window on each side), C changes, T tests and L the window.
"""
