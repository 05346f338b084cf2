"""The automatic noise estimate, from data that may hold changes and outliers.

It measures the variance of the window statistic at the scales 1, 2, 4, ... up to the window, away
from changes, shrinks those variances across components, and fits a covariance that has them.
"""
