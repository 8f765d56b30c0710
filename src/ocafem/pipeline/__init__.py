"""What the Snakemake rules need: the plan of all jobs, the jobs themselves, and care of the results folder."""

import time

LOADED = time.time()
"""Before the engine's code was read."""
