"""The report: one HTML page that holds all results, and needs no network."""

import base64
import io
import json
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml
from PIL import Image

from ocafem.figures.fitted import filled_columns
from ocafem.figures.headings import heading_of, headings_with_units
from ocafem.figures.schema import Contents
from ocafem.figures.summary import Summary, summaries
from ocafem.figures.verdicts import VERDICTS, heading
from ocafem.results import layout
from ocafem.results.dataset import histories, last_levels, read_csv, remarks_on
from ocafem.results.files import write_text
from ocafem.results.labelling import dataset_units, labels_in
from ocafem.results.reading import Results, points_of
from ocafem.study.description import describe_problem, state_weight
from ocafem.study.sweep import Label, describe

LIBRARIES = ("ocafem", "numpy", "scipy", "sympy", "snakemake", "xarray", "matplotlib", "seaborn")
MAX_ROWS = 200
MAX_VIEWS = 12
"""Browsers keep at most 16 scenes of WebGL at a time."""
MAX_PIXELS = 1400
"""A wider image is scaled down. One of the default style is not, which would take as long as to encode it."""
MAX_HEIGHT = 16_383
"""The format WebP holds no higher image."""
PAGE_DPI = 130
"""An inch of a figure takes so many pixels on the page."""
PROBLEM = "The problem"
CHAPTERS = {
    "": ("amplitudes", "fit", "correlations", "schedule", "range"),
    PROBLEM: ("problem",),
    "The solution": ("snapshots", "control", "boundary", "sets", "fields", "sensors"),
    "The sweep": ("sweep", "tradeoff"),
    "How accurate it is": ("convergence", "parameters", "outputs", "effectivity", "estimator", "meshes", "steps"),
}
"""A study's standard figures and tables, in the order of the page."""


def write_report(contents: Contents, results: Results, path: Path) -> None:
    """Write the page, with those of the listed studies, figures and tables that exist."""
    exhibits = _exhibits_by_folder(contents, results)
    studies = []
    for name, title in contents.studies.items():
        study = _study(name, title, results)
        study["remarks"] = study.get("remarks", []) + contents.warnings.get(name, [])
        repeated = _tables_in_answer(study.get("runs", []))
        tables = [table for table in exhibits.pop(f"{name}/tables", []) if table["name"] not in repeated]
        studies.append(study | {"chapters": _chapters(tables + exhibits.pop(f"{name}/figures", []))})

    views, scripts = _views_of_solids(contents, results)

    # What belongs to no study gets a section for each paper or other folder.
    verdicts = _verdicts_by_paper(results) if contents.verdicts else {}
    folders = {folder.removeprefix(layout.PAPERS) for folder in exhibits}
    sections = [
        {
            "name": name,
            "exhibits": exhibits.get(layout.PAPERS + name) or exhibits.get(name, []),
            "verdicts": verdicts.get(name, []),
        }
        for name in sorted(folders | verdicts.keys())
    ]

    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["cell"] = _cell
    versions = {"Python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
    page = environment.get_template("report.html.jinja")
    text = page.render(
        studies=studies, sections=sections, views=views, scripts=scripts, verdicts=VERDICTS, versions=versions
    )
    write_text(path, text)


def _tables_in_answer(runs: list[Summary]) -> list[str]:
    """Return the standard tables whose numbers a study's answer has already."""
    names = [] if all(run.has_control for run in runs) else ["parameters"]
    if runs and all(run.fitted for run in runs):
        names.append("amplitudes")
    return names


def _views_of_solids(contents: Contents, results: Results) -> tuple[dict[str, Any], dict[str, str]]:
    """Return a view of each study's first solid by the study's name, and the scripts that they need."""
    points = {study: point for study in contents.studies if (point := _first_solid(study, results)) is not None}
    shown = [*points.items()][:MAX_VIEWS]
    if not shown:
        return {}, {}
    from ocafem.figures import style, viewer  # These import Matplotlib, which no other page needs.

    look = contents.style or style.default_style()
    views = {
        study: viewer.view_of(results.level(study, point), look, len(shown)) | {"run": describe(point)}
        for study, point in shown
    }
    return views, viewer.scripts()


def _first_solid(study: str, results: Results) -> dict[str, Label] | None:
    """Return the labels of a study's first run on a solid. Only a plane run has a number of `triangles`."""
    if not (results.folder / study / layout.DATASET).exists():
        return None
    dataset = results.dataset(study)
    if "triangles" in dataset and dataset["triangles"].count() == dataset["dofs"].count():
        return None
    return next(point for point, history in histories(dataset) if pd.isna(history[0].get("triangles")))


def _exhibits_by_folder(contents: Contents, results: Results) -> dict[str, list[dict[str, Any]]]:
    """Read the tables and the figures, as the template takes them."""
    exhibits: dict[str, list[dict[str, Any]]] = {}
    for captions, suffix in ((contents.tables, "csv"), (contents.figures, "png")):
        for path, caption in captions.items():
            file = results.folder / f"{path}.{suffix}"
            if file.exists():
                folder, _, name = path.rpartition("/")
                exhibit = {"name": name, "title": heading(name), "caption": caption}
                content = _image(file) if suffix == "png" else _table(file, contents.headings.get(path, {}))
                exhibits.setdefault(folder, []).append(exhibit | content)
    return exhibits


def _verdicts_by_paper(results: Results) -> dict[str, list[Any]]:
    file = results.folder / "reproduction.csv"
    if not file.exists():
        return {}
    text_columns = ("paper", "item", "printed", "verdict", "reason")
    return {str(paper): rows.to_dict("records") for paper, rows in read_csv(file, text_columns).groupby("paper")}


def _chapters(exhibits: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """Sort a study's figures and tables into the chapters. Those that are not standard come last."""
    chapters = {}
    for title, names in CHAPTERS.items():
        chapters[title] = [exhibit for name in names for exhibit in exhibits if exhibit["name"] == name]
    standard = {name for names in CHAPTERS.values() for name in names}
    chapters["More"] = [exhibit for exhibit in exhibits if exhibit["name"] not in standard]
    return {title: shown for title, shown in chapters.items() if shown or title == PROBLEM}


def _study(name: str, title: str, results: Results) -> dict[str, Any]:
    failed = results.folder / name / layout.FAILURE
    study = {"name": name, "title": title, "failed": failed.read_text("utf-8") if failed.exists() else ""}
    if not (results.folder / name / layout.DATASET).exists():
        return study
    dataset = results.dataset(name)
    stated = {key: _without_blanks(value) for key, value in json.loads(dataset.attrs["study"]).items()}
    text = yaml.safe_dump(stated, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100)
    answers: dict[str, Any] = {"stated": text, "runs": summaries(dataset, MAX_ROWS), "remarks": remarks_on(dataset)}
    answers["fitted_columns"] = filled_columns([row for run in answers["runs"] for row in run.fitted])
    answers["has_noise"] = "noise_ratio" in dataset
    answers["is_in_time"] = "time_steps" in dataset
    return (
        study
        | answers
        | _problem(name, results)
        | _cells(last_levels(dataset), headings_with_units(dataset_units(dataset)))
    )


def _problem(study: str, results: Results) -> dict[str, Any]:
    """Describe the problem of a study's first run in words."""
    dataset = results.dataset(study)
    point = points_of(dataset, {})[0]
    setup = results.run(results.history(study, point)).setup
    lines = describe_problem(setup, labels_in(dataset, point)) + state_weight(setup)
    return {"problem": lines, "first_run": describe(point)}


def _without_blanks(section: dict[str, Any]) -> dict[str, Any]:
    """Return a section without its empty keys, and without the folders of files, which mean nothing to a reader."""
    kept: dict[str, Any] = {}
    for key, value in section.items():
        if isinstance(value, dict):
            kept[key] = _without_blanks(value)
        elif key == "file" and isinstance(value, str):
            kept[key] = Path(value).name
        elif value is not None and value != []:
            kept[key] = value
    return kept


def _table(path: Path, headings: Mapping[str, str]) -> dict[str, Any]:
    return _cells(read_csv(path, ["run", "name"]), headings)


def _cells(frame: pd.DataFrame, headings: Mapping[str, str]) -> dict[str, Any]:
    """Return a table as the template takes it. `headings` has those of the columns that have a unit or another name."""
    rows = frame.head(MAX_ROWS).astype(object).to_numpy().tolist()
    columns = [headings.get(column) or heading_of(column) for column in frame]
    return {"columns": columns, "rows": rows, "omitted": len(frame) - len(rows)}


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _image(path: Path) -> dict[str, Any]:
    buffer = io.BytesIO()
    with Image.open(path) as image:
        dpi = image.info.get("dpi", (200,))[0]
        width = round(PAGE_DPI * image.width / dpi)
        image.thumbnail((MAX_PIXELS, MAX_HEIGHT))
        image.convert("RGB").save(buffer, "WEBP", quality=85, method=2)
    return {"image": base64.b64encode(buffer.getvalue()).decode(), "width": width}
