"""The numbers that are computed from a solution, with their labels."""
