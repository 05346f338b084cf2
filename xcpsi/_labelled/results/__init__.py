"""Building a result: its variables, its stamps and its record."""
