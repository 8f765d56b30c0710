STAGE = "results/_store/runs/{run}/stage_{stop}.json"
ERRORS = "results/_store/runs/{run}/errors_{against}.json"


rule solve:
    """The levels of one run, up to a stopping rule. Its input is the stage before, or the first mesh."""
    input:
        planned(STAGE, "flagged_inputs"),
    output:
        STAGE,
    params:
        job=planned(STAGE, "file"),
    priority: 1
    resources:
        mem_mb=requested(STAGE, "megabytes"),
        runtime=requested(STAGE, "minutes"),
    log:
        "logs/solve/{run}/{stop}.log",
    conda:
        ENVIRONMENT
    shell:
        "python -m ocafem.pipeline.worker {params.job:q} {log:q}"


rule measure:
    """The errors of a run's levels against a reference solution."""
    input:
        planned(ERRORS, "flagged_inputs"),
    output:
        ERRORS,
    params:
        job=planned(ERRORS, "file"),
    resources:
        mem_mb=requested(ERRORS, "megabytes"),
        runtime=requested(ERRORS, "minutes"),
    log:
        "logs/measure/{run}/{against}.log",
    conda:
        ENVIRONMENT
    shell:
        "python -m ocafem.pipeline.worker {params.job:q} {log:q}"
