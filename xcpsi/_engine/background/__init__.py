"""The pass that fits the background, and the array of its values."""
