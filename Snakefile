"""ocafem's workflow, from study files to a report. docs/workflow.md describes the rules."""

from snakemake.utils import min_version

from ocafem.pipeline import snakemake_internals as _ocafem_internals

min_version("9.13")

if _ocafem_internals.is_included(workflow):

    # An included file shares all names with the Snakefile that includes it. So this file loads itself as a module,
    # whose variables are its own, and whose rules get a prefix.
    module ocafem_workflow:
        snakefile:
            "Snakefile"
        config:
            config

    use rule * from ocafem_workflow as ocafem_*

else:

    include: "workflow/rules/common.smk"
    include: "workflow/rules/mesh.smk"
    include: "workflow/rules/solve.smk"
    include: "workflow/rules/collect.smk"
    include: "workflow/rules/plot.smk"
    include: "workflow/rules/report.smk"

    rule all:
        """Make every planned output."""
        name:
            TARGET_RULE
        localrule: True
        input:
            PLAN.outputs(),
