"""The Python interface: the adaptive loop without Snakemake or files, and stored results as the same objects."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from math import isfinite
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocafem.adaptivity import loop
from ocafem.adaptivity.level import Level
from ocafem.adaptivity.outlook import outlook
from ocafem.adaptivity.remarks import remarks
from ocafem.errors import InputError, suggest
from ocafem.fem.field import BoundaryField
from ocafem.figures.checks import check_view
from ocafem.figures.schema import BoundaryPanel, ConvergencePanel, FieldPanel, MeshPanel, Panel
from ocafem.own.outputs import evaluate_output
from ocafem.pipeline.project import load_project
from ocafem.results import layout
from ocafem.results.instants import level_at
from ocafem.results.store import load_level
from ocafem.study.findings import Findings
from ocafem.study.labels import labels_of
from ocafem.study.runs import prepare
from ocafem.study.setup import Setup
from ocafem.study.sweep import choose_one

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


class Study:
    """A checked study. Its sections are those of a study file, as dictionaries, and data may be callables.

    Raises InputError with all its faults. Paths are relative to the current folder.
    """

    def __init__(self, **sections: Any) -> None:
        findings = Findings()
        runs = prepare(sections, Path.cwd(), findings)
        findings.raise_errors()
        assert runs is not None
        self._runs = runs
        for finding in findings.items:
            warnings.warn(f"{finding.key}: {finding.reason}", stacklevel=2)

    @classmethod
    def from_file(cls, path: str | PathLike[str], name: str | None = None) -> Study:
        """Read one study from a study file. The name may be left out if the file has only one."""
        project = load_project([Path(path)])
        if name is None and len(project.studies) == 1:
            (name,) = project.studies
        if name not in project.studies:
            raise InputError(f"name one of the studies in {path}; {suggest(name or '', project.studies)}")
        for warning in project.warnings:
            warnings.warn(warning, stacklevel=2)
        study = cls.__new__(cls)
        study._runs = project.studies[name]
        return study

    @property
    def runs(self) -> list[dict[str, Any]]:
        """The labels of each run, as `adapt` takes them."""
        return [dict(point) for point, _ in self._runs.setups]


def adapt(study: Study | Mapping[str, Any] | str | PathLike[str], **labels: Any) -> Iterator[Level]:
    """Run the adaptive loop, and yield its levels. Each is solved when it is asked for.

    Args:
        study: A `Study`, a dictionary of its sections, or the path of a study file with one study.
        labels: For a study with cases or a sweep, these pick one run, as in `case="uniform", control_weight=0.1`.

    Raises:
        InputError: If the study is faulty, or its problem turns out to have no solution.
        ConvergenceError: If a level's solver does not converge.
    """
    if not isinstance(study, Study):
        study = Study(**study) if isinstance(study, Mapping) else Study.from_file(study)
    wanted = choose_one(study._runs.axes, labels)
    return _levels(next(setup for point, setup in study._runs.setups if point == wanted))


def _levels(setup: Setup) -> Iterator[Level]:
    exact = None
    if reference := setup.reference():
        (truth,) = deque(loop.adapt(reference.task, reference.stop), maxlen=1)
        exact = truth.as_exact()
    labels = labels_of(setup)
    numbers: list[dict[str, float]] = []
    told: set[str] = set()

    def tell(found: dict[str, str]) -> None:
        """Give each kind of warning once."""
        for kind, text in found.items():
            if text and kind not in told:
                told.add(kind)
                warnings.warn(text, stacklevel=3)

    for level in loop.adapt(setup.task, setup.stop):
        numbers.append(level.numbers)
        tell(remarks(numbers, finished=False) | {"outlook": outlook(numbers, level, setup.stop)})
        if exact:
            level = loop.measure_errors(setup.task, level, exact)
        outputs = setup.own.outputs.items()
        yield replace(level, labels=labels).with_numbers(
            {name: evaluate_output(own.function, setup.task.problem, level.solution) for name, own in outputs}
        )
    tell(remarks(numbers, finished=True, stop=setup.stop))


def history(levels: Iterable[Level]) -> xr.Dataset:
    """Return the numbers of some levels as a Dataset over `level`, like one run of convergence.nc."""
    from ocafem.results.dataset import History, to_dataset

    rows = [(level.index, level.method, level.numbers, level.labels) for level in levels]
    if not rows:
        raise InputError("there are no levels; an iterator from `adapt` can be used only once")
    indices, methods, numbers, labels = zip(*rows, strict=True)
    dataset = to_dataset({}, [History({}, methods[0], numbers, labels=labels[0])])
    return dataset.assign_coords(level=dataset["level"].copy(data=[*indices]))


def open_level(path: str | PathLike[str], level: int = -1, **labels: Any) -> Level:
    """Load a level that the workflow has stored.

    Args:
        path: The level's own file, or a study's folder in results/.
        level: In a study's folder, the level's index. By default it is the last.
        labels: There, these pick one run of a study with cases or a sweep.
    """
    path = Path(path)
    if not path.is_dir():
        return load_level(path)
    from ocafem.results.labelling import labels_in
    from ocafem.results.reading import Results, axes_of

    results = Results(path.absolute().parent)
    study = path.absolute().name
    dataset = results.dataset(study)
    point = choose_one(axes_of(dataset), labels)
    run = results.history(study, point)
    count = run.sizes["level"]
    if not -count <= level < count:
        raise InputError(f"the run has the levels 0 to {count - 1}, not {level}")
    stored = load_level(layout.level_file(results.run(run).path, level % count))
    # Errors against a reference are in the dataset only.
    numbers = {str(name): values.item() for name, values in run.isel(level=level).items() if values.notnull()}
    stored.numbers.update(numbers | stored.numbers)
    return replace(stored, labels=labels_in(dataset, point))


def plot_convergence(
    levels: Iterable[Level] | xr.Dataset,
    y: str | list[str] = "eta",
    *,
    x: str = "dofs",
    slopes: Iterable[float] = (),
    ax: Axes | None = None,
) -> Axes:
    """Plot some numbers of the levels against their size, with the fitted convergence rates."""
    import xarray as xr

    from ocafem.figures import curves, style

    dataset = levels if isinstance(levels, xr.Dataset) else history(levels)
    panel = ConvergencePanel(x=x, y=[y] if isinstance(y, str) else y, slopes=[*slopes], rates=True)
    for name in (panel.x, *panel.y):
        if name not in dataset.variables:
            raise InputError(f"there is no '{name}'; {suggest(name, map(str, dataset.data_vars))}")
    ax = _axes(ax)
    curves.convergence(ax, dataset, panel, style.default_style())
    ax.legend()
    return ax


def plot_mesh(level: Level, *, slice: Mapping[str, float] | None = None, ax: Axes | None = None) -> Axes:
    """Plot a level's cells. A solid shows its surface and three slices, or one `slice` such as {"z": 0.5}."""
    from ocafem.figures import meshes, solids, style

    level = level_at(level, None)
    panel = MeshPanel(slice=_plane(slice))
    ax = _axes_for(level, panel, ax)
    (solids if level.mesh.dimension > 2 else meshes).mesh(ax, level, panel, style.default_style())
    return ax


def plot_field(
    level: Level,
    name: str = "state",
    *,
    t: float | None = None,
    slice: Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a level's `state`, `adjoint` or `control`.

    On 3D axes, a plane field is drawn as a surface. A boundary control is drawn against the arc length. A solid is
    shown as by `plot_mesh`, with a boundary control on its faces. A level in time is shown at the time `t`, by default
    at the end.
    """
    from ocafem.figures import fields, solids, style

    if name not in style.SYMBOLS:
        raise InputError(f"there is no field '{name}'; {suggest(name, style.SYMBOLS)}")
    if name == "control" and level.parameters:
        raise InputError("a fit of parameters has no control field; its values are in level.parameters")
    level = level_at(level, t)
    painter = solids if level.mesh.dimension > 2 else fields
    if name == "control" and isinstance(level.control, BoundaryField):
        if slice:
            raise InputError("the control acts on the boundary, and has no slice")
        ax = _axes_for(level, BoundaryPanel(), ax)
        painter.boundary(ax, level, BoundaryPanel(), style.default_style())
    else:
        panel = FieldPanel.model_validate({"field": name, "slice": _plane(slice)})
        ax = _axes_for(level, panel, ax)
        painter.field(ax, level, None, panel.model_copy(update={"surface": ax.name == "3d"}), style.default_style())
    return ax


def _plane(given: Any) -> dict[Any, float]:
    if given is None:
        return {}
    if isinstance(given, Mapping) and len(given) == 1:
        ((name, position),) = given.items()
        if name in ("x", "y", "z") and isinstance(position, Real) and isfinite(position):
            return {name: float(position)}
    raise InputError('`slice` is one coordinate with its value, such as {"z": 0.5}')


def _axes_for(level: Level, panel: Panel, ax: Axes | None) -> Axes:
    check_view(panel, level.mesh)
    is_solid = level.mesh.dimension > 2
    if is_solid and ax is not None and ax.name == "3d":
        raise InputError("a solid is drawn on ordinary axes; leave out projection='3d'")
    return _axes(ax, may_be_3d=isinstance(panel, FieldPanel) and not is_solid)


def _axes(ax: Axes | None, may_be_3d: bool = False) -> Axes:
    """Return the axes to draw on. The current ones serve only if they are empty, since each plot sets its scales."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    ax = pyplot.gca()
    suits = ax.name == "rectilinear" or (may_be_3d and ax.name == "3d")
    return ax if suits and not (ax.has_data() or ax.texts or ax.child_axes) else pyplot.figure().add_subplot()
