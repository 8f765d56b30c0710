"""One HTML page with everything in it, which needs no network."""

import base64
import io
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml
from PIL import Image

from ocafem.figures.schema import Contents
from ocafem.figures.summary import summaries
from ocafem.figures.verdicts import VERDICTS, heading
from ocafem.outputs.optimum import AMPLITUDE
from ocafem.results import layout
from ocafem.results.dataset import last_levels, read_csv, remarks_on
from ocafem.results.files import write_text
from ocafem.results.reading import Results
from ocafem.study.sweep import with_points

LIBRARIES = ("ocafem", "numpy", "scipy", "sympy", "snakemake", "xarray", "matplotlib", "seaborn")
MAX_ROWS = 200
MAX_PIXELS = 1300
CHAPTERS = {
    "": ("amplitudes",),
    "The problem": ("problem",),
    "The solution": ("control", "boundary", "sets", "fields", "sensors"),
    "The sweep": ("sweep", "tradeoff"),
    "How accurate it is": ("convergence", "effectivity", "estimator", "meshes"),
}
"""A study's standard figures and tables, in the order of the page."""


def write_report(contents: Contents, results: Results, path: Path) -> None:
    groups: dict[str, list[dict[str, Any]]] = {}
    for captions, suffix, read in ((contents.tables, "csv", _table), (contents.figures, "png", _image)):
        for name, caption in captions.items():
            if (file := results.folder / f"{name}.{suffix}").exists():
                folder, _, title = name.rpartition("/")
                exhibit = {"name": title, "title": heading(title), "caption": caption}
                groups.setdefault(folder, []).append(exhibit | read(file))
    studies = [
        _study(name, title, results)
        | {"chapters": _chapters(groups.pop(f"{name}/tables", []) + groups.pop(f"{name}/figures", []))}
        for name, title in contents.studies.items()
    ]
    verdicts = results.folder / "reproduction.csv"
    texts = ("paper", "item", "printed", "verdict", "reason")
    rows = read_csv(verdicts, texts) if contents.verdicts and verdicts.exists() else None
    papers = {} if rows is None else {str(paper): part.to_dict("records") for paper, part in rows.groupby("paper")}
    folders = sorted({*(folder.removeprefix("papers/") for folder in groups), *papers})
    sections = [
        {
            "name": name,
            "exhibits": groups.get(f"papers/{name}") or groups.get(name, []),
            "verdicts": papers.get(name, []),
        }
        for name in folders
    ]
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["cell"] = _cell
    versions = {"Python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
    page = environment.get_template("report.html.jinja")
    write_text(path, page.render(studies=studies, sections=sections, verdicts=VERDICTS, versions=versions))


def _chapters(exhibits: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    chapters = {
        title: [e for name in names for e in exhibits if e["name"] == name] for title, names in CHAPTERS.items()
    }
    chapters["More"] = [e for e in exhibits if not any(e["name"] in names for names in CHAPTERS.values())]
    return {title: shown for title, shown in chapters.items() if shown}


def _study(name: str, title: str, results: Results) -> dict[str, Any]:
    failed = results.folder / name / layout.FAILURE
    study = {"name": name, "title": title, "failed": failed.read_text("utf-8") if failed.exists() else ""}
    if not (results.folder / name / layout.DATASET).exists():
        return study
    dataset = results.dataset(name)
    stated = {key: _without_blanks(value) for key, value in json.loads(dataset.attrs["study"]).items()}
    text = yaml.safe_dump(stated, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100)
    return (
        study
        | {"stated": text, "runs": summaries(dataset)[:MAX_ROWS], "remarks": remarks_on(dataset)}
        | _cells(last_levels(dataset))
    )


def _without_blanks(section: dict[str, Any]) -> dict[str, Any]:
    """Also without the folders of files, which mean nothing to the page's reader."""
    return {
        key: _without_blanks(value)
        if isinstance(value, dict)
        else Path(value).name
        if key == "file" and isinstance(value, str)
        else value
        for key, value in section.items()
        if value is not None and value != []
    }


def _table(path: Path) -> dict[str, Any]:
    return _cells(read_csv(path, ["run"]))


def _cells(frame: pd.DataFrame) -> dict[str, Any]:
    rows = frame.head(MAX_ROWS).astype(object).to_numpy().tolist()
    return {"columns": [*map(_heading, frame)], "rows": rows, "omitted": len(frame) - len(rows)}


def _heading(column: str) -> str:
    """A column is named by a quantity or a key, which a condition or a user's label may follow."""
    if column.startswith(AMPLITUDE):
        return column.replace("_", " ", 1)
    first, space, rest = with_points(column).partition(" ")
    return first.replace("_", " ") + space + rest


def _cell(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:.6g}" if isinstance(value, float) else str(value)


def _image(path: Path) -> dict[str, Any]:
    with Image.open(path) as image:
        width = round(130 * image.width / image.info.get("dpi", (200,))[0])
        image.thumbnail((MAX_PIXELS, 4 * MAX_PIXELS))
        image.convert("RGB").save(buffer := io.BytesIO(), "WEBP", quality=85, method=2)
    return {"image": base64.b64encode(buffer.getvalue()).decode(), "width": width}
