"""Minimal conditioning: the part of a line on which the tested pair is selected."""
