"""The names of the files and folders in results/, and the source files on which stored results depend."""

from math import inf
from pathlib import Path

from ocafem.results.files import read_json, write_json

RESULTS = Path("results")
STORE = "_store"
RUNS = "runs"
MESHES = "meshes"
PAPERS = "papers/"
"""The names of the papers' figures and tables begin with this."""
RECIPE = "study.json"
"""In a run's folder, the resolved study and the digests from which its levels were solved."""
NEXT_SIZE = "next.json"
"""In a run's folder, the size of the level that the run has stopped before."""
FAILURE = "failure.txt"
"""In a run's folder, why its job has failed. In a study's folder, which runs its dataset lacks."""
DATASET = "convergence.nc"
INDEX = "runs.json"
"""In a study's folder, the runs that it needs."""

MESHING = (
    *("arrays.py", "mesh/*.py", "formats/*.py", "formats/meshes/*.py", "study/domain.py", "results/store.py"),
    "!formats/meshes/abaqus_skipped.py",
)
"""The source files that shape a first mesh. Their digest is part of the mesh's name.

The files marked with ! are left out, because they only make messages or declare labels.
"""
ENGINE = (
    *MESHING,
    "threads.py",
    *(f"{part}/*.py" for part in ("formulas", "formats/data", "problem", "fem")),
    *(f"{part}/**/*.py" for part in ("discrete", "solvers", "outputs", "estimators", "methods", "adaptivity", "own")),
    *(
        f"study/{name}.py"
        for name in (
            "values",
            "cuts",
            "fitting",
            "interfaces",
            "cylinders",
            "requirements",
            "parts",
            "diffusion",
            "problem",
            "method",
            "setup",
            "own",
            "outputs",
            "contact",
            "time",
            "parameters",
            "sensor_files",
        )
    ),
    "results/run_folder.py",
    *(f"!adaptivity/{name}.py" for name in ("advice", "declared", "outlook", "remarks", "weight")),
    "!formats/data/plausibility.py",
    "!outputs/labels.py",
)
"""The source files that shape a run's levels. Their digest is part of the run's name."""
LABELS = ("adaptivity/declared.py", *(f"{part}/**/*.py" for part in ("outputs", "estimators", "methods", "own")))
"""The source files from which a dataset takes the labels of its numbers."""


def run_folder(run: str, results: Path = RESULTS) -> Path:
    return results / STORE / RUNS / run


def mesh_file(mesh: str, results: Path = RESULTS) -> Path:
    return results / STORE / MESHES / f"{mesh}.npz"


def level_file(folder: Path, index: int) -> Path:
    return folder / f"level-{index:03d}.npz"


def level_index(path: Path) -> int:
    return int(path.stem.removeprefix("level-"))


def is_intact(stage: Path) -> bool:
    """Say whether a stage's file can be read, and all levels that it lists exist at their full size."""
    content = read_json(stage)
    try:
        return all((stage.parent / name).stat().st_size == size for name, size in content["files"].items())
    except (OSError, TypeError, KeyError):
        return False


def write_next_size(folder: Path, index: int, dofs: float) -> None:
    """Record the unknowns of the level that a run has stopped before. They are infinite if there is no finer mesh."""
    write_json(folder / NEXT_SIZE, {"level": index, "dofs": None if dofs == inf else int(dofs)})


def read_next_size(folder: Path, index: int) -> float | None:
    """Return what `write_next_size` has recorded for this level, or None if its size is not known."""
    record = read_json(folder / NEXT_SIZE)
    if not isinstance(record, dict) or record.get("level") != index:
        return None
    return record["dofs"] or inf
