"""The ways in which a control is discretised. `control.py` has the interface that they all share."""
