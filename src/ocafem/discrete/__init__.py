"""A problem on one mesh: state equations, controls, the cost, and the optimality system that they give."""
