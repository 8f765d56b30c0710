"""ocafem's workflow, from study files to a report. docs/workflow.md describes the rules."""

from snakemake.utils import min_version

min_version("9.13")


include: "workflow/rules/common.smk"
include: "workflow/rules/mesh.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/collect.smk"
include: "workflow/rules/plot.smk"
include: "workflow/rules/report.smk"


rule all:
    """Make every planned output."""
    default_target: True
    localrule: True
    input:
        PLAN.outputs(),
