"""A posteriori error estimators. `estimator.py` has the interface that they all share."""
