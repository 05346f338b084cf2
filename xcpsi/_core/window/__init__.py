"""The paper's detector: one window, and changes that a set of components shares.

Axis letters in the comments, besides those of the core: M columns (the locations with a whole
window on each side), C changes and L the window.
"""
