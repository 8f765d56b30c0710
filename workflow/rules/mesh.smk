MESH = "results/_store/meshes/{mesh}.npz"


rule mesh:
    """Make the first mesh of a domain. All runs on that domain share it."""
    localrule: True
    output:
        mesh=MESH,
    params:
        python=interpreter,
        recipe=lambda w: json_file("recipe", arguments(MESH, w).recipe, named_by=[*w]),
    log:
        "logs/mesh/{mesh}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.python:q} -P -m ocafem.pipeline.steps mesh"
        " --recipe {params.recipe:q} --mesh {output.mesh:q} --log {log:q}"
