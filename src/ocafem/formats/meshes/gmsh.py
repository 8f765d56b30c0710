"""Gmsh files, in formats 2.2 and 4.1.

meshio keeps one group per entity and one dimension per name, fails on entities without a group and on parametric
nodes, ignores the node numbers of fields, and takes memory for every number up to the largest. Gmsh's own library
is under the GPL.
"""

from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.meshes import gmsh_sections as parse
from ocafem.formats.meshes.contents import Block, Contents
from ocafem.formats.parsing import check_declared_count, index_of

Sections = dict[str, list[bytes]]


def read_gmsh(path: Path, with_fields: bool) -> Contents:
    """Read a text or binary file. Its physical groups become groups, by name and by number."""
    content = path.read_bytes()
    if b"$MeshFormat" not in content:
        raise InputError("this is not a Gmsh file: it has no $MeshFormat; export it as Gmsh 4.1 or 2.2")
    sections = parse.split_sections(content)
    version, mode = sections["MeshFormat"][0].decode("latin-1").split()[:2]
    binary = mode == "1"
    if version != "4.1" and not version.startswith("2"):
        raise InputError(f"Gmsh format {version} is not read; save it with Mesh.MshFileVersion = 4.1 or 2.2")
    if "Elements" not in sections or not sections.keys() & {"Nodes", "ParametricNodes"}:
        raise InputError("it has no nodes or no elements; mesh it (gmsh -2, or gmsh -3 for a solid) before saving")

    nodes, blocks = _read_4(sections, binary) if version == "4.1" else _read_2(sections, binary)
    numbers = np.concatenate([part.numbers for part in nodes])
    contents = Contents.of(np.concatenate([part.points for part in nodes]), blocks)
    _renumber(contents, numbers)
    if not contents.cells[contents.dimension].corners.size:
        raise InputError(
            "it has no triangles or tetrahedra. Once there is any physical group, Gmsh saves only what is in one: "
            "add a Physical Surface and mesh with gmsh -2, or a Physical Volume and mesh with gmsh -3"
        )

    names = parse.physical_names(b"".join(sections.get("PhysicalNames", [])))
    has_groups = any(cells.groups for cells in contents.cells.values())
    if version != "4.1" and not has_groups and any(dimension > 0 for dimension, _, _ in names):
        raise InputError(
            "its named groups are all empty, as Mesh.SaveAll = 1 leaves them in format 2.2; "
            "save it with Mesh.SaveAll = 0 and a Physical Surface or Volume, or in format 4.1"
        )
    contents.name_groups(names)
    if with_fields:
        for body in sections.get("NodeData", []):
            contents.add_time_step(*parse.node_data(body, numbers, binary))
    if any(body.strip(b"0\0 \r\n") for body in sections.get("Periodic", [])):
        contents.warnings.append("its section $Periodic is not applied, so the sides that it pairs are boundaries")
    return contents


def _read_4(sections: Sections, binary: bool) -> tuple[list[parse.Nodes], list[Block]]:
    head = sections["Elements"][0][:200]
    check_declared_count(int(np.frombuffer(head, "u8", 2)[1] if binary else head.split()[1]))
    groups: parse.Groups = {}
    for name in ("Entities", "PartitionedEntities"):
        for body in sections.get(name, []):
            groups |= parse.entities_4(parse.Stream(body, binary), partitioned=name != "Entities")
    nodes = [part for body in sections["Nodes"] for part in parse.nodes_4(parse.Stream(body, binary))]
    blocks = [part for body in sections["Elements"] for part in parse.elements_4(parse.Stream(body, binary), groups)]
    return nodes, blocks


def _read_2(sections: Sections, binary: bool) -> tuple[list[parse.Nodes], list[Block]]:
    check_declared_count(int(sections["Elements"][0][:200].split()[0]))
    name = "Nodes" if "Nodes" in sections else "ParametricNodes"
    nodes = [part for body in sections[name] for part in parse.nodes_2(body, binary, parametric=name != "Nodes")]
    blocks = [part for body in sections["Elements"] for part in parse.elements_2(body, binary)]
    return nodes, blocks


def _renumber(contents: Contents, node_numbers: Array) -> None:
    """Replace Gmsh's node numbers by indices, and drop group 0, which stands for no group."""
    for cells in contents.cells.values():
        cells.corners = index_of(node_numbers, cells.corners)
        cells.groups.pop("0", None)
        for _, block in cells.higher_order + cells.others:
            block.nodes[:] = index_of(node_numbers, block.nodes)
