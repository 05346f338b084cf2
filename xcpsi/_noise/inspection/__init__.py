"""What each whole series says of itself: which points are no measurements, and its noise levels.

`inspect.py` has the order of the steps. Each series is judged alone and in its own units.
"""
