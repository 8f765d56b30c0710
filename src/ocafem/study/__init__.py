"""A study in, checked runs out: its keys, its sweeps, and what can be wrong with it."""
