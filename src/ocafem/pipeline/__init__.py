"""What the Snakemake rules need: the plan of all jobs, the jobs themselves, and care of the results folder."""
