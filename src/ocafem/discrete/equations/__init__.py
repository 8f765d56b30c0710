"""Discrete state equations K y = F, before any control acts."""
