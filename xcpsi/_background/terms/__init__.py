"""The kinds of term. Each gives its columns (p, R, n), the simplest first, for R series."""
