"""The linear systems of Newton's iteration: GMRES, its preconditioners, and the choice among them."""
