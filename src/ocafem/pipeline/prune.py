"""Finding the stored runs that no study in results/ refers to."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ocafem.results import layout
from ocafem.results.dataset import read_dataset
from ocafem.results.files import PARTIAL, read_json
from ocafem.results.layout import RESULTS


def stale_paths(also_needed: Iterable[str] = ()) -> list[Path]:
    """Return the folders of unneeded runs, the first meshes that no needed run uses, and half-written files.

    A run is needed if a study's dataset or index names it, or if it is among `also_needed`.
    """
    needed = set(also_needed)
    for index in RESULTS.glob(f"*/{layout.INDEX}"):
        needed.update((read_json(index) or {}).get("runs", ()))
    for dataset in RESULTS.glob(f"*/{layout.DATASET}"):
        needed.update(read_dataset(dataset)["run"].values.ravel())

    store = RESULTS / layout.STORE
    runs = [path for path in sorted((store / layout.RUNS).glob("*")) if path.is_dir() and not path.is_symlink()]
    stale_runs = [run for run in runs if run.name not in needed]
    needed_meshes = {_recipe(run).get("mesh") for run in runs if run.name in needed}
    stale_meshes = [path for path in sorted((store / layout.MESHES).glob("*.npz")) if path.stem not in needed_meshes]
    partial = [path for path in store.rglob(f".*{PARTIAL}") if not any(run in path.parents for run in stale_runs)]
    return stale_runs + stale_meshes + partial


def describe_stale(path: Path) -> str:
    """Return a line with a path, its size on the disk, and for a run its label."""
    size = sum(part.stat().st_size for part in [path, *path.rglob("*")] if part.is_file())
    return f"{path}  {size / 1e6:.1f} MB  {_recipe(path).get('label', '')}".rstrip()


def _recipe(run: Path) -> dict[str, Any]:
    return read_json(run / layout.RECIPE) or {}
