DATASET = "results/{study}/convergence.nc"
SOLUTION = "results/{folder}/solution.vtu"


rule collect:
    """The numbers of all runs of a study."""
    localrule: True
    input:
        planned(DATASET, "flagged_inputs"),
    output:
        dataset=DATASET,
        table=report("results/{study}/convergence.csv", category="Numbers", labels={"study": "{study}"}),
    wildcard_constraints:
        study=one_of("collect", DATASET),
    params:
        job=planned(DATASET, "file"),
    log:
        "logs/collect/{study}.log",
    conda:
        ENVIRONMENT
    shell:
        "python -m ocafem.pipeline.worker {params.job:q} {log:q}"


rule export:
    """A run's last level, for ParaView."""
    localrule: True
    input:
        planned(SOLUTION, "inputs"),
    output:
        SOLUTION,
    params:
        job=planned(SOLUTION, "file"),
    log:
        "logs/export/{folder}.log",
    conda:
        ENVIRONMENT
    shell:
        "python -m ocafem.pipeline.worker {params.job:q} {log:q}"
