"""Finding the stored runs that no study in results/ refers to."""

from collections.abc import Iterable
from pathlib import Path

from ocafem.results import layout
from ocafem.results.dataset import read_dataset
from ocafem.results.files import PARTIAL, read_json
from ocafem.results.layout import RESULTS


def stale_paths(also_needed: Iterable[str] = ()) -> list[Path]:
    """Run folders, first meshes that only those use, and files that a killed job left half written."""
    needed = set(also_needed)
    for index in RESULTS.glob(f"*/{layout.INDEX}"):
        needed.update((read_json(index) or {}).get("runs", ()))
    for path in RESULTS.glob(f"*/{layout.DATASET}"):
        needed.update(read_dataset(path)["run"].values.ravel())
    store = RESULTS / layout.STORE
    runs = [path for path in sorted((store / layout.RUNS).glob("*")) if path.is_dir() and not path.is_symlink()]
    stale = [path for path in runs if path.name not in needed]
    meshes = {(read_json(path / layout.RECIPE) or {}).get("mesh") for path in runs if path.name in needed}
    stale_meshes = [path for path in sorted((store / layout.MESHES).glob("*.npz")) if path.stem not in meshes]
    partial = [path for path in store.rglob(f".*{PARTIAL}") if not any(run in path.parents for run in stale)]
    return stale + stale_meshes + partial


def describe_stale(path: Path) -> str:
    size = sum(part.stat().st_size for part in [path, *path.rglob("*")] if part.is_file())
    return f"{path}  {size / 1e6:.1f} MB  {(read_json(path / layout.RECIPE) or {}).get('label', '')}".rstrip()
