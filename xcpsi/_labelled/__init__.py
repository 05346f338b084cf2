"""The labelled layer: dimensions, groups, settings and the result Dataset."""
