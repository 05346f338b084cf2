"""The array core: detection and selective inference on NumPy arrays, without xarray or dask.

Each detector has a package, and what they share lies beside them. Axis letters in the comments:
P independent problems, D components, n points and T tests.
"""
