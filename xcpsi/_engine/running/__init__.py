"""Where tasks run and what they read: at once, in threads, or as a dask graph."""
