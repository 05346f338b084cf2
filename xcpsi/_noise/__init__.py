"""Noise models: the public class, its storage, and the estimators."""
