"""The background of a labelled array: the keywords, its fit, its record, and what is said of it."""
