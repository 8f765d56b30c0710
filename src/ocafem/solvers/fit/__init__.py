"""Fitting a few numbers to readings or a target: the iteration, and what the data can tell about each number."""
