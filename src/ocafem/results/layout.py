"""Where things are in results/, and which code each result depends on."""

from math import inf
from pathlib import Path

from ocafem.results.files import read_json, write_json

RESULTS = Path("results")
STORE = "_store"
RUNS, MESHES = "runs", "meshes"
RECIPE = "study.json"
FAILURE = "failure.txt"
NEXT_SIZE = "next.json"
DATASET = "convergence.nc"
INDEX = "runs.json"

MESHING = ("arrays.py", "mesh/*.py", "formats/*.py", "formats/meshes/*.py", "study/domain.py", "results/store.py")
ENGINE = (
    *MESHING,
    *(
        f"{part}/*.py"
        for part in ("formulas", "formats/data", "problem", "fem", "solvers", "optimality/**", "methods", "adaptivity")
    ),
    *(
        f"study/{name}.py"
        for name in ("values", "cuts", "fitting", "requirements", "parts", "diffusion", "problem", "method", "setup")
    ),
    "results/run_folder.py",
)


def run_folder(run: str, results: Path = RESULTS) -> Path:
    return results / STORE / RUNS / run


def mesh_file(mesh: str, results: Path = RESULTS) -> Path:
    return results / STORE / MESHES / f"{mesh}.npz"


def level_file(folder: Path, index: int) -> Path:
    return folder / f"level-{index:03d}.npz"


def level_index(path: Path) -> int:
    return int(path.stem.removeprefix("level-"))


def is_intact(marker: Path) -> bool:
    """Whether a stage's marker can be read, and the levels that it lists are there at their full size."""
    listed = read_json(marker)
    try:
        return all((marker.parent / name).stat().st_size == size for name, size in listed["files"].items())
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
