# Use this with `ocafem run my.yaml --profile slurm`, or with `snakemake --profile workflow/profiles/slurm`.
# Each job requests memory and time by its problem and size, and twice as much on each retry. See docs/clusters.md.
# Name your partition and account with: --default-resources slurm_partition=NAME slurm_account=NAME
executor: slurm
jobs: 100
local-cores: 2
retries: 2
latency-wait: 60
scheduler: greedy
rerun-incomplete: true
# With the default, sacct, Snakemake would wait for ever on a cluster that has no accounting.
slurm-status-command: squeue
