"""The data of a solid's view in the report, which `viewer.js` draws with plotly.js."""

import base64
import gzip
import html
import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.figures import facets, solids, views
from ocafem.figures.fields import colour_scale
from ocafem.figures.schema import Style
from ocafem.outputs.labels import titled, with_unit
from ocafem.results.instants import level_at

MAX_TRIANGLES = 40_000
"""A view has at most so many triangles on the surface, and half as many in its slices."""
MAX_TRIANGLES_ON_PAGE = 120_000
"""Several views share so many triangles on their surfaces, which keeps the page small enough to mail."""
MIN_SHARE = 0.2
"""A view opens with the slices if the surface shows less than this share of the state's range."""
DIGITS = 4
"""Coordinates and values are rounded to this many digits of their range."""


def scripts() -> dict[str, str]:
    """Return the library, packed, and the script that unpacks and uses it."""
    from plotly.offline import get_plotlyjs

    return {"library": _packed(get_plotlyjs()), "viewer": Path(__file__).with_name("viewer.js").read_text("utf-8")}


def view_of(level: Level, style: Style, view_count: int = 1) -> dict[str, Any]:
    """Return a level's view as the template takes it. It is one of `view_count` on the page."""
    labels = level.labels
    is_in_time = level.grid is not None
    level = level_at(level, None)
    max_triangles = min(MAX_TRIANGLES, MAX_TRIANGLES_ON_PAGE // view_count)
    parts = {
        "surface": facets.surface(level, max_triangles),
        "slices": facets.slices(level, solids.crossing(level), max_triangles // 2),
    }
    *_, state, control = np.concatenate([part.vertices for part in parts.values()], axis=1)
    is_plain = not {"<", "&"} & set(labels.length_unit)  # plotly.js has no escapes for the titles of 3D axes
    fields = {"state": (state, labels.state, labels.state_unit)}
    if not level.parameters:
        fields["control"] = control, labels.control, labels.control_unit
    up = views.vertical_axis(level.mesh, style.up)
    content = {
        "axes": [titled(axis, labels.length_unit if is_plain else "") for axis in "xyz"],
        "box": views.bounding_box(level.mesh).tolist(),
        "eye": views.frame_from(solids.AZIMUTH, solids.ELEVATION, up)[2].tolist(),
        "up": "xyz"[up],
        "bare": solids.BARE,
        "fields": {key: _field(*field, style) for key, field in fields.items()},
        "parts": {name: _part(part) for name, part in parts.items()},
    }
    return {
        "content": _packed(json.dumps(content, separators=(",", ":"))),
        "fields": {key: name for key, (_, name, _) in fields.items()},
        "is_in_time": is_in_time,
        "first_part": "surface" if np.ptp(parts["surface"].vertices[3]) >= MIN_SHARE * np.ptp(state) else "slices",
    }


def _field(values: Array, name: str, unit: str, style: Style) -> dict[str, Any]:
    scale = colour_scale(values, style)
    colours = colormaps[scale["cmap"]]
    return {
        "title": _literal(titled(name, unit)),
        "hover": with_unit(_literal(name) + " %{intensity:.4~g}", _literal(unit)),
        "colours": [(position, to_hex(colours(position))) for position in np.linspace(0, 1, 33)],
        "range": [scale["norm"].vmin, scale["norm"].vmax],
    }


def _literal(text: str) -> str:
    """Return a user's text in which plotly.js finds no tags, no mathematics and no fields of a template."""
    return html.escape(text, quote=False).replace("%", "&#37;").replace("$", "&#36;")


def _part(part: facets.Facets) -> dict[str, Any]:
    rows = dict(zip(("x", "y", "z", "state", "control"), map(_rounded, part.vertices), strict=True))
    return rows | {"triangles": part.triangles.tolist()}


def _rounded(values: Array) -> list[float | None]:
    """Return numbers that are short in JSON, with None for NaN."""
    is_finite = np.isfinite(values)
    spread = np.ptp(values[is_finite]) if is_finite.any() else 0
    if spread > 0:
        values = values.round(DIGITS - int(np.floor(np.log10(spread))))
    return [value if known else None for value, known in zip(values.tolist(), is_finite, strict=True)]


def _packed(text: str) -> str:
    """Compress a text. As base64 it can also stand in a page without any escapes."""
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()
