DATASET = "results/{study}/convergence.nc"
SOLUTION = "results/{folder}/solution.vtu"
SERIES = "results/{folder}/solution.pvd"
SCHEDULE = "results/{folder}/schedule.csv"


rule collect:
    """Collect the numbers of all runs of a study in one dataset."""
    localrule: True
    input:
        # These are each run's last stage, or its errors. They may be thousands, so the step gets them in `params.runs`.
        numbers=lambda w: job(DATASET, w).needs,
        again=lambda w: rerun_if(lacks_runs, DATASET.format(**w)),
    output:
        dataset=DATASET,
        csv=report("results/{study}/convergence.csv", category="Numbers", labels={"study": "{study}"}),
    wildcard_constraints:
        study=planned_names("collect", DATASET),
    params:
        python=interpreter,
        runs=lambda w: json_file("runs", arguments(DATASET, w).runs),
        axes=lambda w: json_file("axes", arguments(DATASET, w).axes),
        study=lambda w: json_file("study", arguments(DATASET, w).study),
        code=code_digest("results/dataset.py", "results/labelling.py", *layout.LABELS),
    log:
        "logs/collect/{study}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps collect"
        " --runs {params.runs:q} --axes {params.axes:q} --study {params.study:q}"
        " --dataset {output.dataset:q} --csv {output.csv:q} --log {log:q}"


rule export:
    """Write a run's last level as a file for ParaView."""
    localrule: True
    input:
        stage=lambda w: arguments(SOLUTION, w).stage,
    output:
        solution=SOLUTION,
    params:
        python=interpreter,
        code=code_digest("results/vtu.py"),
    log:
        "logs/export/{folder}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps export"
        " --stage {input.stage:q} --solution {output.solution:q} --log {log:q}"


rule series:
    """Write the last level of a run in time as a time series for ParaView."""
    localrule: True
    input:
        stage=lambda w: arguments(SERIES, w).stage,
    output:
        pvd=SERIES,
        frames=directory("results/{folder}/solution"),
    wildcard_constraints:
        folder=planned_names("series", SERIES),
    params:
        python=interpreter,
        code=code_digest("results/vtu.py", "results/series.py", "results/instants.py"),
    log:
        "logs/series/{folder}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps series"
        " --stage {input.stage:q} --pvd {output.pvd:q} --frames {output.frames:q} --log {log:q}"


rule schedule:
    """Write a run's control against time, as a table for a controller."""
    localrule: True
    input:
        stage=lambda w: arguments(SCHEDULE, w).stage,
    output:
        csv=report(SCHEDULE, category="Tables", labels={"table": "{folder}/schedule"}),
    wildcard_constraints:
        folder=planned_names("schedule", SCHEDULE),
    params:
        python=interpreter,
        code=code_digest("results/schedule.py", "results/instants.py"),
    log:
        "logs/schedule/{folder}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps schedule"
        " --stage {input.stage:q} --csv {output.csv:q} --log {log:q}"
