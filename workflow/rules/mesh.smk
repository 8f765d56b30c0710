MESH = "results/_store/meshes/{mesh}.npz"


rule mesh:
    """The first mesh, shared by all runs on the same domain."""
    localrule: True
    input:
        planned(MESH, "inputs"),
    output:
        MESH,
    params:
        job=planned(MESH, "file"),
    log:
        "logs/mesh/{mesh}.log",
    conda:
        ENVIRONMENT
    shell:
        "python -m ocafem.pipeline.worker {params.job:q} {log:q}"
