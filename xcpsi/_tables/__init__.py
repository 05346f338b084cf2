"""Tables in and out: wide DataFrames to arrays, and results to rows."""
