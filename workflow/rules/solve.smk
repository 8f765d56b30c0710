STAGE = "results/_store/runs/{run}/stage_{stop}.json"
ERRORS = "results/_store/runs/{run}/errors_{against}.json"


rule solve:
    """The levels of one run, up to a stopping rule. They lie beside the stage, which lists them."""
    input:
        mesh=lambda w: arguments(STAGE, w).mesh,
        previous=lambda w: arguments(STAGE, w).previous or [],  # the stage before, if there is one
        again=lambda w: again_if(damaged, STAGE.format(**w)),
    output:
        stage=STAGE,
    params:
        python=interpreter,
        # The run's name says all that shapes its levels. A new label or folder in the recipe runs nothing again.
        recipe=lambda w: json_file("recipe", arguments(STAGE, w).recipe, named_by=[*w]),
        dofs=lambda w: int(arguments(STAGE, w).dofs),  # or a change from 1e5 to 100000 would run it again
        levels=lambda w: arguments(STAGE, w).levels,
        tolerance=lambda w: arguments(STAGE, w).tolerance,
        accuracy=lambda w: arguments(STAGE, w).accuracy,
    priority: 1
    resources:
        mem_mb=lambda w, attempt: doubled(request(STAGE, w).megabytes, attempt),
        runtime=lambda w, attempt: doubled(request(STAGE, w).minutes, attempt),
    log:
        "logs/solve/{run}/{stop}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps solve"
        " --recipe {params.recipe:q} --mesh {input.mesh:q} --previous {input.previous:q}"
        " --dofs {params.dofs} --levels {params.levels} --tolerance {params.tolerance} --accuracy {params.accuracy}"
        " --stage {output.stage:q} --log {log:q}"


rule measure:
    """The errors of a run's levels against a reference solution."""
    input:
        stage=lambda w: arguments(ERRORS, w).stage,
        reference=lambda w: arguments(ERRORS, w).reference,
        again=lambda w: again_if(damaged, ERRORS.format(**w)),
    output:
        errors=ERRORS,
    params:
        python=interpreter,
    resources:
        mem_mb=lambda w, attempt: doubled(request(ERRORS, w).megabytes, attempt),
        runtime=lambda w, attempt: doubled(request(ERRORS, w).minutes, attempt),
    log:
        "logs/measure/{run}/{against}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps measure"
        " --stage {input.stage:q} --reference {input.reference:q}"
        " --errors {output.errors:q} --log {log:q}"
