"""Figures, tables, verdicts and the report."""
