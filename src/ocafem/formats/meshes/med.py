"""MED files, as Salome and Code_Aster write them, by meshio."""

import io
from pathlib import Path

import numpy as np

from ocafem.formats.meshes.contents import Contents
from ocafem.formats.meshes.through_meshio import blocks_of, complete_meshio


def read_med(path: Path, with_fields: bool) -> Contents:
    """Read a file with one mesh. Each of its cells and nodes is in one family, and a group is a union of families."""
    import meshio

    complete_meshio()
    mesh = meshio.med.read(_mesh_alone(path))
    contents = Contents.of(mesh.points, blocks_of(mesh, mesh.cell_data.get("cell_tags")))
    names = [(int(family), name) for family, groups in mesh.cell_tags.items() for name in groups]
    contents.name_groups([(dimension, *pair) for dimension in contents.cells for pair in names])
    for cells in contents.cells.values():  # the numbers of the families mean nothing to a user
        cells.groups = {name: cells.groups[name] for _, name in names if name in cells.groups}
    for family, groups in mesh.point_tags.items():
        nodes = np.flatnonzero(mesh.point_data["point_tags"] == family)
        for name in groups:
            contents.node_sets[name] = np.union1d(contents.node_sets.get(name, nodes), nodes)
    return contents


def _mesh_alone(path: Path) -> io.BytesIO:
    """Return a copy of the file without its fields and its families of no group, on both of which meshio may fail."""
    import h5py

    copy = io.BytesIO(path.read_bytes())
    with h5py.File(copy, "r+") as store:
        store.pop("CHA", None)
        for mesh in store.get("FAS", {}).values():
            for families in (mesh.get("ELEME", {}), mesh.get("NOEUD", {})):
                for name in [name for name, family in families.items() if "GRO" not in family]:
                    del families[name]
    return copy
