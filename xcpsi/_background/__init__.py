"""What a series does besides stepping: cycles, a trend, covariates, and what other series predict.

It is fitted together with the steps. Points are in the order of their ranks, group after group.
"""
