"""Driving the real workflow in tests."""

import contextlib
import json
import os
import re
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import xarray as xr

from ocafem.pipeline.plan import Plan
from ocafem.pipeline.project import load_project
from ocafem.pipeline.steps import solving, summaries

BIN = Path(sys.executable).parent
STUDY = {
    "domain": {"cells": 4},
    "control": {"weight": 0.01, "upper": 2},
    "objective": {"target": "x"},
    "adapt": {"theta": 0.8},
    "stop": {"dofs": 300},
}
DATASET = "results/s/convergence.nc"

INCLUDE = "include: ocafem.SNAKEFILE\n"
MODULE = "module studies:\n    snakefile: ocafem.SNAKEFILE\n    config: config\nuse rule * from studies as ocafem_*\n"
"""The two ways in which a user's Snakefile uses the workflow."""


class Folder:
    """A working folder with a study file, in which `ocafem` is run."""

    def __init__(self, path, **environment):
        self.path, self.environment = path, os.environ | environment
        path.mkdir(exist_ok=True)

    def __truediv__(self, name):
        return self.path / name

    def write(self, study, **sections):
        (self / "my.yaml").write_text(json.dumps({"studies": {"s": study}, **sections}))

    def add_modules_that_fail(self):
        """Add scripts that have the names of modules which every job imports."""
        for name in ("signal", "json", "numpy", "snakemake", "ocafem"):
            (self / f"{name}.py").write_text(f"raise SystemExit('{name}.py was imported from the working folder')")

    def start(self, *arguments, program="ocafem", **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "stdin": subprocess.PIPE, "text": True}
        return subprocess.Popen(
            [BIN / program, *arguments],
            cwd=self.path,
            env=self.environment,
            start_new_session=True,
            **streams | options,
        )

    def call(self, *arguments, status=0, typed="", timeout=400, **options):
        process = self.start(*arguments, **options)
        try:
            output = process.communicate(typed, timeout)[0]
        finally:
            if process.poll() is None:
                os.killpg(process.pid, 9)
        assert process.returncode == status, output
        return output

    def run(self, *arguments, **options):
        """The jobs that ran, by rule, and under "levels" the number of levels solved."""
        self.output = self.call("run", "my.yaml", *arguments, "--cores", "2", "--verbose", **options)
        jobs = re.findall(r"^Finished jobid: \d+ \(Rule: (?!all)(\w+)\)", self.output, re.MULTILINE)
        return dict(Counter(jobs) + Counter(levels=len(re.findall(r": level \d+, \d+ unknowns", self.output))))

    def run_in_process(self, figures):
        """Call the steps of all jobs without Snakemake, but draw only the named figures. Return the plan."""
        with contextlib.chdir(self.path):
            plan = Plan(load_project([self / "my.yaml"]))
            for output, job in plan.jobs.items():
                if job.rule != "plot" or Path(output).stem in figures:
                    (vars(summaries) | vars(solving))[job.rule](**vars(job.arguments))
        return plan

    def dataset(self):
        return xr.load_dataset(self / DATASET)

    def levels(self):
        """The stored levels, with what changes if one is written again."""
        return {path: path.stat().st_mtime_ns for path in sorted(self.path.glob("results/_store/runs/*/level-*.npz"))}

    def results(self):
        """All that jobs have made, but for the notes that every run writes."""
        notes = ("lock", "runs.json", "study.json", "failure.txt")
        paths = (path for path in self.path.glob("results/**/*") if path.is_file() and path.name not in notes)
        return {path: path.stat().st_mtime_ns for path in paths}


def same_numbers(first, second):
    return first.drop_vars(["seconds", "run"]).equals(second.drop_vars(["seconds", "run"]))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result
