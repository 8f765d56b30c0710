VERDICTS = "results/reproduction.csv"
REPORT = "results/report.html"
REPORT_MODULES = ("report", "summary", "fitted", "digits", "headings", "viewer", "facets")
DESCRIBING_CODE = ("adaptivity/remarks.py", "adaptivity/fit_remarks.py", "study/description/*.py", "study/phrases.py")
REPORT_CODE = (*(f"figures/{name}.*" for name in REPORT_MODULES), *DESCRIBING_CODE)


rule verdicts:
    """Compare the numbers that papers print with the computed ones."""
    localrule: True
    input:
        datasets=lambda w: arguments(VERDICTS, w).datasets,
    output:
        csv=report(VERDICTS, category="Tables", labels={"table": "reproduction"}),
    params:
        python=interpreter,
        tables=lambda w: json_file("tables", arguments(VERDICTS, w).tables),
        claims=lambda w: json_file("claims", arguments(VERDICTS, w).claims),
        code=code_digest(*READING_CODE, "figures/tables.py", "figures/verdicts.py"),
    log:
        "logs/verdicts.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps verdicts"
        " --tables {params.tables:q} --claims {params.claims:q} --datasets {input.datasets:q}"
        " --csv {output.csv:q} --log {log:q}"


rule report:
    """Put all studies, figures, tables and verdicts on one page."""
    localrule: True
    input:
        # These are the datasets, figures, tables and verdicts that `params.contents` names.
        parts=lambda w: job(REPORT, w).needs,
    output:
        page=REPORT,
    params:
        python=interpreter,
        contents=lambda w: json_file("contents", arguments(REPORT, w).contents),
        code=code_digest(*READING_CODE, *REPORT_CODE),
    log:
        "logs/report.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps report"
        " --contents {params.contents:q} --results results"
        " --page {output.page:q} --log {log:q}"
