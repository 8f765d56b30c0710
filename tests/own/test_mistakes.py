"""The check names a user's mistake with its file, function and line."""

import re

import pytest
from helpers import changed, findings_of

STUDY = {"domain": {"cells": 3}, "control": {"weight": 0.01}, "objective": {"target": 1}, "stop": {"levels": 2}}
HEAD = "import numpy as np\nfrom ocafem.extend import *\n"
F = {"file": "mine.py", "function": "f"}
ESTIMATOR = {"adapt__estimator": F}
METHOD = {"method": {"file": "mine.py", "object": "m"}}
SOUND = "def f(problem, solution):\n    return {'a': solution.mesh.volume}\n"


def with_terms(part, expression):
    return f"{SOUND}def t(problem, mesh, y, v):\n    return {expression}\nm = Method(estimator=f, {part}=t)"


def estimator(result):
    return f"def f(problem, solution):\n    ones = np.ones(solution.mesh.cell_count)\n    return {result}"


@pytest.mark.parametrize(
    ("code", "keys", "key", "message"),
    [
        ("def g(a, b): pass", ESTIMATOR, "adapt.estimator", "mine.py defines no 'f'; choose from g$"),
        ("f = 3", ESTIMATOR, "adapt.estimator", "no function"),
        ("def f(:", ESTIMATOR, "adapt.estimator", "mine.py:3: SyntaxError"),
        ("\nimport nowhere", ESTIMATOR, "adapt.estimator", "mine.py:4: ModuleNotFoundError"),
        ("raise SystemExit(0)", ESTIMATOR, "adapt.estimator", "mine.py:3: SystemExit"),
        (
            "def f(solution): pass",
            ESTIMATOR,
            "adapt.estimator",
            r"mine.py:3, in f: it cannot be called as f\(problem, solu",
        ),
        (SOUND, {"adapt__estimator": F | {"k": 1}}, "adapt.estimator", "has no keyword argument 'k'"),
        (estimator("g()\ndef g():\n    1/0"), ESTIMATOR, "adapt.estimator", "mine.py:7, in g: ZeroDivisionError"),
        (estimator("solution.stat"), ESTIMATOR, "adapt.estimator", "mine.py:5, in f: AttributeError"),
        (estimator("ones"), ESTIMATOR, "adapt.estimator", "mine.py:3, in f: it must return squared indicators by name"),
        (estimator("{'a': ones[1:]}"), ESTIMATOR, "adapt.estimator", r"shape \(18,\), not the shape \(17,\)"),
        (estimator("{'a': 1.0}"), ESTIMATOR, "adapt.estimator", r"shape \(18,\)"),
        (estimator("{'a': solution.state**2}"), ESTIMATOR, "adapt.estimator", "cell_integrals"),
        (estimator("{'a': -ones}"), ESTIMATOR, "adapt.estimator", "mine.py:3, in f: its part 'a' is negative on 18"),
        (estimator("{'a': np.nan * ones}"), ESTIMATOR, "adapt.estimator", "not finite"),
        (estimator("{'a': 1j * ones}"), ESTIMATOR, "adapt.estimator", "real numbers"),
        (estimator("{'total': ones}"), ESTIMATOR, "adapt.estimator", "cannot name a part"),
        (estimator("solution.state.values.fill(0)"), ESTIMATOR, "adapt.estimator", "read-only"),
        (SOUND, ESTIMATOR | {"adapt__indicator": "b"}, "adapt.estimator", "no part 'b'"),
        (SOUND, ESTIMATOR | {"stop__accuracy": 0.01}, "stop.accuracy", "no error bars"),
        (SOUND, ESTIMATOR | {"state__upper": 0.1}, "state", "built-in estimator"),
        (SOUND, {"adapt__estimator": {"function": "f"}}, "adapt.estimator", "needs `file`"),
        (SOUND, {"adapt__estimator": F | {"file": "other.py"}}, "adapt.estimator", "no file 'other.py'"),
        ("def f(s, m): return np.flatnonzero(s > s.mean())", {"adapt__marking": F}, "adapt.marking", "each cell"),
        ("def f(s, m): return s", {"adapt__marking": F}, "adapt.marking", "mine.py:3, in f: .* True and False"),
        (estimator("ones"), {"outputs": {"a": F}}, "outputs.a", "mine.py:3, in f: it must return one real number"),
        (estimator("None"), {"outputs": {"a": F}}, "outputs.a", "not None"),
        *((estimator(1), {"outputs": {name: F}}, f"outputs.{name}", "rename") for name in ("eta", "level", "eta_a")),
        (SOUND + "m = f", METHOD, "method.object", "ocafem.extend.Method"),
        (SOUND + "m = Method(estimator=f, degree=7)", METHOD, "method.object", "mine.py:5: ValueError"),
        (SOUND + "m = Method(estimator=f)", METHOD | {"method__delta": 1}, "method.delta", "unknown option of m"),
        (with_terms("cell_terms", "y * y * v"), METHOD, "method.object", "mine.py:5, in t: each term must have"),
        (with_terms("cell_terms", "y * v + y"), METHOD, "method.object", "each term must have"),
        (with_terms("cell_terms", "jump(y) * v"), METHOD, "method.object", "facet_terms"),
        (with_terms("cell_terms", "normal(mesh)[0] * y * v"), METHOD, "method.object", "cannot be evaluated"),
        (with_terms("facet_terms", "div(grad(y)) * v"), METHOD, "method.object", "mine.py:6, in t: .*first deriv"),
    ],
)
def test_a_mistake_is_named(tmp_path, code, keys, key, message):
    (tmp_path / "mine.py").write_text(HEAD + code)
    errors = [item for item in findings_of(changed(STUDY, **keys), tmp_path) if item.severity == "error"]
    assert [item.key for item in errors] == [key] and re.search(message, errors[0].reason), errors


def test_a_mistake_shows_on_a_mesh_that_is_too_large_to_solve_on_trial(tmp_path):
    (tmp_path / "mine.py").write_text(HEAD + estimator("{'a': -ones}"))
    (finding,) = findings_of(changed(STUDY, domain__cells=150, **ESTIMATOR), tmp_path)
    assert "negative on 45000" in finding.reason


def test_an_unstated_norm_of_the_error_gets_a_warning(tmp_path):
    (tmp_path / "mine.py").write_text(HEAD + SOUND)
    study = changed(STUDY, reference={"dofs": 1000}, **ESTIMATOR)
    (finding,) = findings_of(study, tmp_path)
    assert finding.severity == "warning" and "method.error_norm" in finding.reason
    assert not findings_of(changed(study, method__error_norm="energy"), tmp_path)
