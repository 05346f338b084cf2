"""The automatic noise estimate, from data that holds changes. `fit.py` has the order of the steps.

A series is described by its scale and its shape: how the variance of the difference of two
neighbouring means depends on their length. Only shapes are shared between components, so the units
of one component have no bearing on any result.
"""
