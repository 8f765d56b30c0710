"""The manual's commands and snippets run, and its tables name every key."""

import re
import shlex
import subprocess
import sys
from typing import get_args

import pytest
from helpers import ROOT
from pydantic import BaseModel

import ocafem
from ocafem import extend
from ocafem.adaptivity.declared import quantities_of
from ocafem.estimators.estimator import STANDARD_INDICATORS
from ocafem.figures import schema as exhibits
from ocafem.figures.summary import answers
from ocafem.formulas.datum import FUNCTIONS
from ocafem.methods import METHODS
from ocafem.methods.method import Options
from ocafem.own.views import ProblemView, SolutionView
from ocafem.pipeline.project import load_project
from ocafem.study.method import option_types
from ocafem.study.schema import StudySchema
from workflow import Folder

DOCS = ROOT / "docs"
PAGES = [ROOT / "config/README.md", ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def snippets(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def code_words(page):
    return {
        word for span in re.findall(r"`([^`\n]+)`", (DOCS / page).read_text()) for word in re.findall(r"[\w.-]+", span)
    }


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
@pytest.mark.slow
def test_snippets_run(page, tmp_path):
    """In order, in one folder. `console` blocks install or need a cluster, and the checks in .ci/run cover those."""
    folder, python = Folder(tmp_path), []
    for language, text in snippets(page):
        if named := re.match(r"# (\S+\.(yaml|py))\b", text):
            with (folder / named[1]).open("a") as file:
                file.write(text)
        elif language == "yaml":
            if not text.startswith("studies"):  # one section of a study
                (folder / "part.msh").write_bytes((ROOT / "config/meshes/heated-part.msh").read_bytes())
                (folder / "survey.csv").write_text("x,y,temperature\n0,0,1\n2,0,1\n0,2,1\n")
                (folder / "image.csv").write_text("20.1,20.9,21.4,21.2\n22.3,25.0,24.2,21.9\n21.7,23.8,22.5,20.4\n")
                domain = "{box: [0, 0.2, 0, 0.1], cells: 2}" if "image.csv" in text else "{cells: 2}"
                sections = {"domain": domain, "control": "{weight: 1}", "objective": "{target: 1}"}
                text += "".join(f"{name}: {value}\n" for name, value in sections.items() if not text.startswith(name))
                text = "studies:\n  s:\n" + re.sub(r"(?m)^", "    ", text)
            (folder / "snippet.yaml").write_text(text)
            assert not load_project([folder / "snippet.yaml"]).warnings
        elif language == "snakemake":
            if text.startswith("# Snakefile"):
                (folder / "Snakefile").write_text(text)
            else:  # a module, in place of the `include:` of the page's Snakefile
                snakefile = (folder / "Snakefile").read_text()
                (folder / "Snakefile").write_text(snakefile.replace("include: ocafem.SNAKEFILE", text))
                assert "ocafem_report" in folder.call("--dry-run", program="snakemake")
        elif language == "sh":
            for program, *arguments in (shlex.split(line, comments=True) for line in text.splitlines()):
                folder.call(*arguments, program=program)
        elif language == "python":
            python.append(text)
        else:
            assert language in ("console", "text")
    environment = folder.environment | {"MPLBACKEND": "agg"}
    subprocess.run([sys.executable, "-c", "\n".join(python)], cwd=tmp_path, env=environment, check=True)


def test_the_tutorial_quotes_its_answer(tmp_path):
    blocks = snippets(DOCS / "tutorial.md")
    study, quoted = (next(text for language, text in blocks if language == kind) for kind in ("yaml", "text"))
    (path := tmp_path / "plate.yaml").write_text(study)
    ranges, _ = answers(ocafem.history(ocafem.adapt(path)), max_runs=1)
    assert quoted.startswith(f"{ranges}\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            assert anchor in (
                title.lower().replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", path.read_text())
            )


def test_the_table_of_keys_is_the_schema():
    keys = set()
    for name, field in StudySchema.model_fields.items():
        sections = [
            kind
            for kind in (field.annotation, *get_args(field.annotation))
            if BaseModel in getattr(kind, "__mro__", ())
        ]
        keys |= {f"{name}.{key}" for key in sections[0].model_fields} if sections else {name}
    table = (DOCS / "study-file.md").read_text().split("## Keys")[1].split("##")[0]
    assert {key for cell in re.findall(r"(?m)^\| (`.*?) \|", table) for key in re.findall("`(.*?)`", cell)} == keys
    assert {*FUNCTIONS, *METHODS, *Options.__annotations__} <= code_words("study-file.md")


@pytest.mark.parametrize("name", METHODS)
def test_each_method_has_its_page(name):
    method = METHODS[name]
    keys = {*option_types(method), *method.default_parts.estimator.indicator_names}
    assert keys - {*Options.__annotations__, *STANDARD_INDICATORS} <= code_words(f"methods/{name}.md")
    assert {*quantities_of(method)} <= code_words(f"methods/{name}.md") | code_words("results.md")


def test_the_other_references_are_complete():
    models = [
        *get_args(exhibits.Panel),
        exhibits.Figure,
        exhibits.Table,
        exhibits.Column,
        exhibits.Claim,
        exhibits.Style,
    ]
    assert {key for model in models for key in model.model_fields} <= code_words("figures.md")
    assert {*ocafem.__all__} <= code_words("python.md")
    assert {*extend.__all__, *ProblemView.__annotations__, *SolutionView.__annotations__} <= code_words("extending.md")
