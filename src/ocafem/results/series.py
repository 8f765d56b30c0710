"""Writing a level in time as a series for ParaView: a VTU file for each time, and a PVD file that lists them."""

from os.path import relpath
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.results.files import atomic
from ocafem.results.instants import regular_times, thinned
from ocafem.results.vtu import write_vtu

MAX_INTERVALS = 20
MIN_INTERVALS = 4
MAX_VALUES = 1_000_000
"""A large level gets fewer intervals, so that they hold about so many values of the state."""


def write_series(level: Level, pvd: Path, frames: Path) -> None:
    """Write the VTU files into the folder `frames`, and then the PVD file, which names them relative to itself."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for index, time in enumerate(_times_of_frames(level).tolist()):
        frame = frames / f"frame-{index:03d}.vtu"
        write_vtu(level.at_time(time), frame)
        name = Path(relpath(frame, pvd.parent)).as_posix()
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time), part="0", file=name)
    ElementTree.indent(root)
    with atomic(pvd) as partial:
        ElementTree.ElementTree(root).write(partial, encoding="utf-8", xml_declaration=True)


def _times_of_frames(level: Level) -> Array:
    """Return regular times, and some borders of the steps, which are dense where the solution changes fast."""
    intervals = int(np.clip(MAX_VALUES // level.numbers["space_dofs"], MIN_INTERVALS, MAX_INTERVALS))
    return regular_times(thinned(level.times, intervals + 1), intervals)
