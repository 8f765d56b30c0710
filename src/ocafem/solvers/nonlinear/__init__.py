"""The semismooth Newton iteration, with its initial guesses, its continuation and its outer iterations."""
