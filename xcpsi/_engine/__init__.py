"""The core's steps over a (problem, component, point) array: in order, in threads or as a graph."""
