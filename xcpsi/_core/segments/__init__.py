"""The detector without a window: an exact segmentation of each series, helped by the others.

A series is reduced to its observed points. Knot k lies before the k-th of them, so a series of n
points has the knots 0 to n, and a change is a knot. R counts series.
"""
