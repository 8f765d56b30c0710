"""The hierarchical estimator with its error bars. `estimator.py` puts it together; the manual has its formulas."""
