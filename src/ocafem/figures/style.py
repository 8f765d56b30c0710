"""The one look of all figures, and text that is safe to put in them."""

from collections.abc import Mapping
from functools import cache
from math import floor, log10
from typing import Any

from cycler import cycler
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import ScalarFormatter

from ocafem.figures.schema import Style
from ocafem.shipped import STYLE
from ocafem.study.sweep import Label, short_name
from ocafem.study.yaml_file import read_yaml

INK = "#222222"
PLAIN_POWERS = -3, 5
"""The powers of ten between which ticks are written out."""
MAX_LETTERS = 14
"""A longer name is shortened beside a tick or a dot."""
SYMBOLS = {"state": "y", "adjoint": "p", "control": "u"}
_GREEK = ("alpha", "beta", "gamma", "delta", "epsilon", "kappa", "lambda", "mu", "nu", "omega", "sigma", "theta")


@cache
def default_style() -> Style:
    return Style(**read_yaml(STYLE).content["style"])


def settings(style: Style) -> dict[Any, Any]:
    """Return Matplotlib's rcParams for a style."""
    serif = style.font == "serif"
    return {
        "font.family": ["STIXGeneral", "DejaVu Serif"] if serif else [style.font, "DejaVu Sans"],
        "mathtext.fontset": "stix" if serif else "dejavusans",
        "font.size": style.font_size,
        "axes.titlesize": "medium",
        "axes.prop_cycle": cycler(color=style.palette),
        "axes.formatter.limits": PLAIN_POWERS,
        "axes.formatter.use_mathtext": True,
        "axes.formatter.useoffset": False,
        **dict.fromkeys(("axes.linewidth", "xtick.major.width", "ytick.major.width", "grid.linewidth"), 0.5),
        **dict.fromkeys(("xtick.minor.width", "ytick.minor.width"), 0.35),
        **dict.fromkeys(("xtick.major.size", "ytick.major.size"), 2.5),
        **dict.fromkeys(("xtick.minor.size", "ytick.minor.size"), 1.3),
        "grid.color": "#e3e3e3",
        "lines.linewidth": 1.0,
        "lines.markersize": 3,
        "legend.frameon": False,
        "legend.labelspacing": 0.25,
        "legend.columnspacing": 1.2,
        "legend.handlelength": 2.4,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
        "savefig.dpi": style.dpi,
    }


def literal(text: object) -> str:
    """Return text in which dollar signs do not start mathematics."""
    return str(text).replace("$", r"\$")


def short_label(name: str) -> str:
    """Return a user's name as literal text that fits beside a tick or a dot."""
    return literal(name if len(name) <= MAX_LETTERS else f"{name[: MAX_LETTERS - 1]}…")


def with_math(text: str) -> str:
    """Return text in which $...$ is set as mathematics if Matplotlib can parse it, and literally otherwise."""
    try:
        for line in text.splitlines():
            if "$" in line:
                MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return literal(text)
    return text


def dimension_label(name: str) -> str:
    word = short_name(name)
    return rf"$\{word}$" if word in _GREEK else literal(word)


def _number(value: float) -> str:
    """Return a number in LaTeX."""
    digits, _, exponent = f"{value:g}".replace("inf", r"\infty").partition("e")
    if not exponent:
        return digits
    power = f"10^{{{int(exponent)}}}"
    return power if digits == "1" else rf"{digits} \cdot {power}"


def run_label(point: Mapping[str, Label]) -> str:
    return ", ".join(
        literal(label) if isinstance(label, str) else f"{dimension_label(name)} = ${_number(label)}$"
        for name, label in point.items()
    )


def move_powers_to_labels(ax: Any) -> None:
    """Put an axis's common factor 10ⁿ into its label. Matplotlib prints it at the end, where titles and panels are."""
    for child in ax.child_axes:
        move_powers_to_labels(child)
    if ax.name == "3d":
        return
    for axis in (ax.xaxis, ax.yaxis):
        formatter = axis.get_major_formatter()
        if not isinstance(formatter, ScalarFormatter) or not axis.get_label_text():
            continue
        power = floor(log10(max(map(abs, axis.get_view_interval()))))
        if PLAIN_POWERS[0] < power < PLAIN_POWERS[1]:
            formatter.set_powerlimits((-999, 999))  # never a common factor
        else:
            axis.set_label_text(rf"{axis.get_label_text()} $/\,10^{{{power}}}$")
            formatter.set_powerlimits((power, power))
        axis.get_offset_text().set_visible(False)
