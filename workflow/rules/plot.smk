FIGURE = "results/{figure}.png"
TABLE = "results/{table}.csv"


rule plot:
    """One figure."""
    localrule: True
    input:
        planned(FIGURE, "inputs"),
    output:
        png=report(FIGURE, category="Figures", labels={"figure": "{figure}"}),
        pdf="results/{figure}.pdf",
    wildcard_constraints:
        figure=one_of("plot", FIGURE),
    params:
        job=planned(FIGURE, "file"),
    log:
        "logs/plot/{figure}.log",
    conda:
        ENVIRONMENT
    shell:
        "python -m ocafem.pipeline.worker {params.job:q} {log:q}"


rule table:
    """One table."""
    localrule: True
    input:
        planned(TABLE, "inputs"),
    output:
        csv=report(TABLE, category="Tables", labels={"table": "{table}"}),
        latex="results/{table}.tex",
    wildcard_constraints:
        table=one_of("table", TABLE),
    params:
        job=planned(TABLE, "file"),
    log:
        "logs/table/{table}.log",
    conda:
        ENVIRONMENT
    shell:
        "python -m ocafem.pipeline.worker {params.job:q} {log:q}"
