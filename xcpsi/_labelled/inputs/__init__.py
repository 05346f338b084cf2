"""Taking input: the parts that an array's dimensions and labels play, and the settings."""
