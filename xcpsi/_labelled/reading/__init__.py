"""Reading a result back, whatever xarray has done to it, beside the array that it comes from."""
