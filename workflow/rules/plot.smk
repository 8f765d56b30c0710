FIGURE = "results/{figure}.png"
TABLE = "results/{table}.csv"
SENSORS = "results/{study}/tables/sensors.csv"
PANEL_MODULES = ("curves", "meshes", "fields", "problem", "solids", "gallery", "views", "in_time", "fit")
DRAWING_MODULES = ("figure", "layout", "style", "lettering", "number_titles", *PANEL_MODULES)
DRAWING_CODE = [f"figures/{name}.py" for name in DRAWING_MODULES]
TIME_CODE = ("results/instants.py", "results/schedule.py", "results/courses.py")


rule plot:
    """Draw one figure."""
    localrule: True
    input:
        datasets=lambda w: arguments(FIGURE, w).datasets,
    output:
        png=report(FIGURE, category="Figures", labels={"figure": "{figure}"}),
        pdf="results/{figure}.pdf",
    wildcard_constraints:
        figure=planned_names("plot", FIGURE),
    params:
        python=interpreter,
        figure=lambda w: json_file("figure", arguments(FIGURE, w).figure),
        style=lambda w: json_file("style", arguments(FIGURE, w).style),
        code=code_digest(*READING_CODE, *DRAWING_CODE, *TIME_CODE),
    log:
        "logs/plot/{figure}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps plot"
        " --figure {params.figure:q} --style {params.style:q} --datasets {input.datasets:q}"
        " --png {output.png:q} --pdf {output.pdf:q} --log {log:q}"


rule table:
    """Write one table, as CSV and as LaTeX."""
    localrule: True
    input:
        datasets=lambda w: arguments(TABLE, w).datasets,
    output:
        csv=report(TABLE, category="Tables", labels={"table": "{table}"}),
        latex="results/{table}.tex",
    wildcard_constraints:
        table=planned_names("table", TABLE),
    params:
        python=interpreter,
        table=lambda w: json_file("table", arguments(TABLE, w).table),
        code=code_digest(*READING_CODE, "figures/tables.py", "figures/latex.py"),
    log:
        "logs/table/{table}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps table"
        " --table {params.table:q} --datasets {input.datasets:q}"
        " --csv {output.csv:q} --latex {output.latex:q} --log {log:q}"


rule residuals:
    """List the residual at each sensor of a study."""
    localrule: True
    input:
        dataset=lambda w: arguments(SENSORS, w).dataset,
    output:
        csv=report(SENSORS, category="Tables", labels={"table": "{study}/tables/sensors"}),
    wildcard_constraints:
        study=planned_names("residuals", SENSORS),
    params:
        python=interpreter,
        code=code_digest(*READING_CODE, "figures/tables.py", *TIME_CODE),
    log:
        "logs/residuals/{study}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps residuals"
        " --dataset {input.dataset:q} --csv {output.csv:q} --log {log:q}"
