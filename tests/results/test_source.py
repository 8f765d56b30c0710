"""The digest of the engine's source ignores texts for the user, and nothing that could change a number."""

import re

import pytest

from ocafem.results import layout, source, syntax
from ocafem.results.files import digest, source_files
from ocafem.shipped import PACKAGE

SOURCE = '''\
"""A module."""
TOLERANCE = 1e-8  # a comment
REMEDY = "refine the mesh first"
KIND = "nodal"
NUMBERS = {"eta": Quantity("estimator", r"\\eta", Feature.BARS)}

def solve(problem, steps, findings, mode="fast", *, scale):
    """Solve it."""
    formula = "sin(x) + 1"
    key = "control.weight"
    reason = "is too small" if steps else "is zero"
    reason += f"; {REMEDY}"
    total = problem.values
    total += 2
    log.info("step %d of %s: %s", next(steps), formula, total)
    findings.warn("method.name", _advice(problem))
    if mode == "slow":
        raise InputError(f"{key} {reason}: {scale:.3g} {KIND}", "stop.dofs")
    assert scale > 0, "no scale"
    return parse(formula), problem[key], f"eta_{mode!r:>{scale}}x{scale:.2f}", _name()

def _advice(problem):
    return "try another"

def _name():
    return "the first state"
'''


def outline_after(old, new):
    assert SOURCE.count(old) == 1
    return syntax.outline(SOURCE.replace(old, new).encode())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("a comment", "another"),
        ('"""A module."""', ""),
        ("Solve it.", "Solve."),
        ("1e-8", "(\n    0.00000001\n)"),
        ('"fast"', "'fast'"),
        ('"estimator", r"\\eta"', '"error estimate", "E"'),
        ("is too small", "is tiny"),
        ("refine the mesh first", "refine the mesh again"),
        ("{scale:.3g}", "{scale:.5g} in {len(problem.cells)} cells"),
        ('%s: %s", next(steps), formula,', '%s", next(steps),'),
        ("try another", "give up"),
        ("no scale", "a bad scale"),
    ],
)
def test_texts_and_formatting_do_not_count(old, new):
    assert outline_after(old, new) == syntax.outline(SOURCE.encode())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1e-8", "1e-9"),
        ("+= 2", "+= 2.0"),  # It is only logged, but it changes the problem's values in place.
        ('"eta":', '"eta2":'),
        ("Feature.BARS", "None"),
        ("nodal", "cellwise"),  # Another module may import it.
        ("fast", "slow"),
        ('== "slow"', '== "slower"'),
        ("sin(x)", "cos(x)"),
        ("control.weight", "control.upper"),
        ("method.name", "method.degree"),
        ("stop.dofs", "stop.levels"),
        ("next(steps)", "0"),
        ("InputError", "ConvergenceError"),
        ("scale > 0", "scale > 1"),
        ("eta_", "share_"),
        (".2f", ".3f"),
        ("the first state", "the last state"),
    ],
)
def test_all_else_counts(old, new):
    assert outline_after(old, new) != syntax.outline(SOURCE.encode())


def test_the_outline_is_that_of_every_version_of_python():
    """Python 3.11, 3.12 and 3.14 give this digest, although their syntax trees differ."""
    assert digest(syntax.outline(SOURCE.encode())) == "ca91cbf13029c277"


def test_the_cache_saves_the_parsing_and_may_be_damaged_or_unwritable(tmp_path, monkeypatch):
    def compute():
        return source.engine_digest.__wrapped__("adaptivity/stopping.py", "adaptivity/task.py")

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    first = compute()
    with monkeypatch.context() as patch:
        patch.delattr(syntax, "outline")
        assert compute() == first
    (cache,) = tmp_path.glob("ocafem/*")
    cache.write_text("[")
    assert compute() == first
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache))
    assert compute() == first


def test_every_label_is_in_a_file_whose_edit_collects_the_datasets_again():
    declaring = {path for path in PACKAGE.rglob("*.py") if "Quantity(" in path.read_text()}
    assert declaring <= {*source_files("results/dataset.py", *layout.LABELS)}


def test_the_engine_takes_only_messages_from_the_files_that_do_not_count():
    excluded = "|".join(name[1:-3].replace("/", r"\.") for name in layout.ENGINE if name.startswith("!"))
    imported = {
        name
        for path in source_files(*layout.ENGINE)
        for names in re.findall(rf"from ocafem\.(?:{excluded}) import (.*)", path.read_text())
        for name in names.split(", ")
    }
    assert imported == {
        "outlook",
        *("Labels", "NO_LABELS"),  # a level carries them for its reader
        "quantities_of",  # to refuse an output of the same name
        "SkippedPairs",  # a warning, which a contact may take back
        *("advice_after_failure", "skipped_cards", "skipped_elements", "skipped_thicknesses", "box_text"),
        *("fault_codes", "ignored_z", "repeated_points", "sensors_in_another_unit", "data_in_another_unit"),
    }
