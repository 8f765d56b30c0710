VERDICTS = "results/reproduction.csv"
REPORT = "results/report.html"


rule verdicts:
    """Printed numbers beside computed ones."""
    localrule: True
    input:
        planned(VERDICTS, "inputs"),
    output:
        report(VERDICTS, category="Tables", labels={"table": "reproduction"}),
    params:
        job=planned(VERDICTS, "file"),
    log:
        "logs/verdicts.log",
    conda:
        ENVIRONMENT
    shell:
        "python -m ocafem.pipeline.worker {params.job:q} {log:q}"


rule report:
    """One page with everything."""
    localrule: True
    input:
        planned(REPORT, "inputs"),
    output:
        REPORT,
    params:
        job=planned(REPORT, "file"),
    log:
        "logs/report.log",
    conda:
        ENVIRONMENT
    shell:
        "python -m ocafem.pipeline.worker {params.job:q} {log:q}"
