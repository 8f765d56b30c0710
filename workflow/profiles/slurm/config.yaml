# `ocafem run my.yaml --profile slurm`, or `snakemake --profile workflow/profiles/slurm`.
# Each solve asks for memory and time by its method and size, and for twice as much on each retry.
# Name your partition and account with: --default-resources slurm_partition=NAME slurm_account=NAME
executor: slurm
jobs: 100
local-cores: 2
retries: 2
latency-wait: 60
scheduler: greedy
rerun-incomplete: true
# The default, sacct, waits for ever on a cluster without accounting.
slurm-status-command: squeue
