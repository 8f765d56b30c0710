"""Study files as people type them, and the messages for their mistakes."""

import json
import re

import jsonschema
import pytest
from helpers import ROOT, changed, findings_of, setup_of

import ocafem
from ocafem.errors import InputError
from ocafem.pipeline.json_schema import json_schema
from ocafem.pipeline.project import load_project
from ocafem.shipped import shipped_files
from ocafem.study.sweep import describe
from ocafem.study.yaml_file import read_yaml

TEXT = """\
studies:
  heating:  # Wärme
    domain: {shape: rectangle, box: [-1, 1, 0, 1], cells: 4}
    boundary: {dirichlet: left}
    control: {kind: distributed, weight: 0.05, lower: -3}
    objective:
      target: x**2
"""
STUDY = {"domain": {"cells": 4}, "control": {"weight": 0.05}, "objective": {"target": "x"}}


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (path := tmp_path / "my.yaml").write_bytes(text.encode(encoding))
        return load_project([path])

    return load


def meaning(project):
    task = project.studies["heating"].setups[0][1].task
    problem = task.problem
    target = problem.objective.target.arguments  # equal formulas are one object
    return (
        problem.control.weight,
        problem.control.lower,
        problem.control.kind,
        target,
        problem.boundary.dirichlet.payload.mask.tolist(),
        task.mesh,
    )


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        *(("", "", encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        ("\n", "\r\n", "utf-8"),
        ("0.05", "5e-2", "utf-8"),
        ("0.05", "1/20", "utf-8"),
        ("0.05", "'0.05'", "utf-8"),
        ("**", "^", "utf-8"),
        ("**2", "²", "utf-8"),
        ("0.05", "5·10⁻²", "utf-8"),
        ("0.05, lower: -3}", "µ, lower: -3, upper: None}\n    parameters: {µ: 0.05}", "utf-8"),
        ("-", "−", "utf-8"),
        ("control: {kind: distributed, weight", "Control: {KIND: Distributed, Weight", "utf-8"),
        ("left", "Left", "utf-8"),
        ("studies", "Studies", "utf-8"),
        ("rectangle", "RECTANGLE", "utf-8"),
    ],
)
def test_other_spellings_mean_the_same(load, old, new, encoding):
    assert meaning(load(TEXT.replace(old, new), encoding)) == meaning(load(TEXT))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.05", "0,05", r"5: error: study 'heating', control.weight: inside braces a comma"),
        ("x**2", "0,05", r"7: .*objective.target: '0,05' is ambiguous"),
        ("lower: -3", "lower: min(x, y)", r"5: .*control.lower: inside braces a comma"),
        ("weight", "wieght", r"5: .*control.wieght: unknown key; did you mean 'weight'"),
        ("left", "lfet", r"4: .*boundary.dirichlet: unknown place 'lfet'; did you mean 'left'"),
        ("rectangle", "rectangel", r"3: .*domain.shape: .*did you mean 'rectangle'"),
        ("lower: -3", "weight: 1", r"5: .*control.weight: is repeated \(see line 5\)"),
        ("lower: -3", "Weight: 1", r"5: .*control.weight: is repeated"),
        ("    objective", "\tobjective", r"6: this is not YAML.*tabs"),
        ("studies:", "```yaml\nstudies:", r"\d: this is not YAML.*delete the lines with ```"),
        ("  heating:", "  ../heating:", r"2: .*rename it"),
        ("  heating:", "  papers:", r"2: .*is taken"),
        ("x**2\n", "x\n    sweep:\n      control.weight: [1, -1]\n", r"9: .*sweep.control.weight: must be positive"),
        ("x**2\n", "x\n    cases:\n      a: {adapt.thta: 1}\n", r"9: .*cases.a.adapt.thta: .*'theta'"),
        ("x**2\n", "x\nfigures:\n  f:\n    panels:\n      - {plot: convergence, y: error}\n", r"11: .*`exact` or"),
        ("x**2\n", "x\nfigures:\n  a/../../f: {panels: [{plot: mesh}]}\n", r"9: .*rename it"),
        ("x**2\n", "x\nstyle: {sequential: virdis}\n", r"8: .*style.sequential.*viridis"),
        ("x**2\n", "x\n    parameters: 5\n    sweep: {weight: [1]}\n", r"9: .*did you mean 'control.weight'"),
        ("x**2\n", "x\n    cases: {a: {control.weight: 2}}\n    sweep: {control.weight: [1]}\n", r"8: .*swept too"),
        ("x**2\n", "x\nfigures: {f: {panels: [{plot: convergence, y: []}]}}\n", r"8: .*panels.0.y"),
        ("x**2\n", "x\nfigures: {f: {panels: [{plot: mesh, zoom: [5, 6, 0, 1]}]}}\n", r"8: .*outside the domain"),
        (TEXT, "", r"1: .*studies: is required"),
        (TEXT, "[1, 2]", r"1: .*must be a section"),
    ],
    ids=lambda text: text[-20:],
)
def test_messages_name_file_line_study_and_key(load, old, new, message):
    with pytest.raises(InputError, match=r"my\.yaml:" + message):
        load(TEXT.replace(old, new))


def test_all_faults_come_at_once(load):
    text = TEXT.replace("0.05", "-1").replace("-3}", "-3, upper: -4, wher: all}").replace("x**2", "log(x)")
    with pytest.raises(InputError) as raised:
        load(text + "    adapt: {theta: 2}\n  other: {domain: {cells: 0}}\n")
    keys = set(re.findall(r"study '(\w+)', ([\w.]+):", str(raised.value)))
    heating = {"control.weight", "control.upper", "control.wher", "objective.target", "adapt.theta"}
    assert keys == {("heating", key) for key in heating} | {
        ("other", k) for k in ("domain.cells", "control.weight", "objective.target")
    }


SINE = "sin(pi*x)*sin(pi*y)"


@pytest.mark.parametrize(
    ("keys", "key", "message"),
    [
        ({"control__lower": "x", "control__upper": 0.9}, "control.upper", "below control.lower at"),
        ({"control__lower": "sin(4*pi*x)^2", "control__upper": 0.5}, "control.upper", "below control.lower at"),
        ({"control__weight": -1}, "control.weight", "positive"),
        ({"control__weight": "x"}, "control.weight", "finite number"),
        ({"control__where": "x > 2"}, "control.where", "empty"),
        ({"control__where": "left"}, "control.where", "a subdomain is needed"),
        ({"control__kind": "neumann", "boundary__dirichlet": "all"}, "control.where", "empty"),
        ({"control": {"kind": "neumann", "where": "top"}, "boundary__dirichlet": "top"}, "control.where", "overlaps"),
        ({"boundary__dirichlet": "none", "method__name": "lagrange"}, "boundary.dirichlet", "singular"),
        ({"objective__target": "1/x"}, "objective.target", r"is inf at \(0, 0\)"),
        ({"objective__target": {"x < 0.5": 1}}, "objective.target", "cover this point"),
        ({"objective__target": "nx"}, "objective.target", "only on the boundary"),
        ({"objective__observe": "boundary"}, "objective.observe", "given on all"),
        ({"equation__diffusion": "x - 0.5"}, "equation.diffusion", "must be positive"),
        ({"equation__source": "sqrt(y - 0.5)"}, "equation.source", "is nan"),
        ({"equation__velocity": [1, 0], "boundary__dirichlet": "top"}, "boundary.dirichlet", "flow enters"),
        ({"equation__velocity": [1, 0], "method__name": "lagrange"}, "method.name", "needs edge-stabilized"),
        ({"control__kind": "moment"}, "control.kind", "no method covers"),
        ({"equation": {"operator": "plate", "reaction": 1}}, "equation.reaction", "not supported for the plate"),
        ({"method__degre": 2}, "method.degre", "did you mean 'degree'"),
        ({"method__degree": 7}, "method.degree", "choose from 1, 2"),
        ({"method": {"degree": 2, "control": "variational"}}, "method.control", "degree: 1"),
        ({"adapt__indicator": "eta7"}, "adapt.indicator", "has no indicator"),
        ({"schedule": "level"}, "schedule", "needs stop.levels"),
        ({"stop__dofs": 10}, "stop.dofs", "first mesh has 25"),
        ({"parameters": {"a": "a + 1"}, "control__weight": "a"}, "parameters.a", "through itself"),
        ({"exact": {"state": SINE, "adjoint": "x"}}, "exact.adjoint", "adjoint = 0 on the Dirichlet part"),
        ({"exact": {"state": "x", "adjoint": SINE}, "boundary__value": 0}, "exact.state", "Dirichlet value"),
        (
            {"exact": {"state": "x", "adjoint": SINE}, "boundary": {"dirichlet": "left", "flux": 0}},
            "exact.state",
            "the flux",
        ),
        ({"exact": {"state": "x", "adjoint": SINE}, "control__kind": "dirichlet"}, "exact.state", "control = clip"),
        (
            {"exact": {"state": SINE, "adjoint": "x*(1-x)*y*(1-y)"}, "equation__operator": "plate"},
            "exact.adjoint",
            "moment",
        ),
        ({"schedule": "level", "stop__levels": 1e6}, "stop.levels", "the limit is"),
        ({"boundary__dirichlet": "x = 0"}, "boundary.dirichlet", "compare with =="),
        ({"objective__target": "survey.csv"}, "objective.target", "{file: survey.csv}"),
        ({"equation__velocity": 1}, "equation.velocity", "list in brackets"),
        ({"parameters": {"ε": 1, "ϵ": 2}}, "parameters", "look-alike"),
        ({"domain__cells": 1e6}, "domain.cells", "start coarser"),
        ({"domain__refine": 1e9}, "domain.refine", "start coarser"),
        ({"domain": {"file": "missing.msh"}}, "domain.file", "no file"),
    ],
)
def test_faulty_problems_are_refused(keys, key, message):
    errors = [finding for finding in findings_of(changed(STUDY, **keys)) if finding.severity == "error"]
    assert [finding.key for finding in errors] == [key]
    assert re.search(message, errors[0].reason)


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"boundary__flux": 1}, "boundary.flux"),
        ({"method__penalty": 8}, "method.penalty"),
        ({"adapt": {"marking": "uniform", "theta": 0.2}}, "adapt.theta"),
        ({"parameters__unused": 1}, "parameters.unused"),
        ({"equation__diffusion": {"x > 2": 100}}, "equation.diffusion"),
        ({"boundary": {"dirichlet": "left", "flux": {"left": 1}}}, "boundary.flux"),
        ({"domain__size": 0.1}, "domain.size"),
        ({"control__where": "x < 0.4"}, "control.where"),
        ({"domain__shape": "lshape", "method__estimator": "objective"}, "method.estimator"),
        ({"exact": {"state": SINE, "adjoint": SINE}}, "exact.adjoint"),
    ],
)
def test_doubtful_keys_get_a_warning(keys, key):
    (finding,) = findings_of(changed(STUDY, **keys))
    assert finding.key == key and finding.severity != "error"


@pytest.mark.parametrize("condition", ["x + y == 1", "x + y >= 1", "not x + y < 1"])
def test_a_condition_holds_on_all_of_a_slanted_side(condition):
    domain = {"vertices": [[0, 0], [1, 0], [0, 1]], "size": 0.15}
    study = STUDY | {"domain": domain, "boundary": {"dirichlet": condition}}
    task = setup_of(study).task
    assert not findings_of(study)
    assert task.problem.boundary.dirichlet.payload.mask.tolist() == task.mesh.boundaries["side2"].tolist()


def test_labels_are_true_of_every_run_and_can_be_selected(load):
    extra = """\
    parameters: {a: 1}
    sweep: {control.weight: [a, 2*a], control.upper: [1, inf], domain.box: [[0, 1, 0, 1], [0, 2, 0, 1]]}
figures:
  f:
    select: {control.weight: a, control.upper: inf}
    panels: [{plot: mesh, select: {domain.box: [0, 2, 0, 1]}}]
"""
    axes = load(TEXT + extra).studies["heating"].axes
    assert (axes["control_weight"], axes["control_upper"]) == (["a", "2*a"], [1, float("inf")])


def test_a_flux_may_be_infinite_at_a_corner():
    assert not findings_of(changed(STUDY, boundary={"dirichlet": "top", "flux": "hypot(x, y)^(-1/3)"}))


@pytest.mark.parametrize(
    ("keys", "estimator"),
    [
        ({}, "objective"),
        ({"boundary__dirichlet": "left"}, "objective"),
        ({"equation__diffusion": "1 + x"}, "objective"),
        ({"domain__shape": "lshape"}, "energy"),
        ({"boundary__dirichlet": "x < 0.5"}, "energy"),
        ({"equation__diffusion": {"x < 0.5": 2}}, "energy"),
    ],
)
def test_the_default_estimator_is_one_whose_theory_holds(keys, estimator):
    assert setup_of(changed(STUDY, **keys)).task.options.estimator == estimator


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 2_000_000, "MB|bytes|large"),
        (
            "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
            "aliases expand",
        ),
        ("a: &a [*a]", "aliases expand"),
        ("a: " + "[" * 100_000, "nest"),
        (
            TEXT + "    sweep:\n" + "".join(f"      parameters.p{i}: {list(range(100))}\n" for i in range(9)),
            "the limit is",
        ),
        (
            TEXT.replace("x**2", "p0")
            + "    parameters:\n      p25: x\n"
            + "".join(f"      p{i}: p{i + 1}*sin(p{i + 1})\n" for i in range(25)),
            "terms",
        ),
        (TEXT + f"    exact: {{adjoint: 0, state: {'sin(x*' * 60}y{')' * 60}}}\n", "too large to differentiate"),
    ],
    ids=["size", "aliases", "cycle", "depth", "sweep", "parameters", "derivatives"],
)
def test_limits(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_cases_and_sweeps_multiply(load):
    extra = "    cases: {a: {}, b: {method: {degree: 2}}}\n"
    extra += "    sweep: {control.weight: [1e-1, 1/100], domain.pattern: [crossed, diagonal]}\n"
    runs = load(TEXT + extra).studies["heating"]
    assert runs.axes == {"case": ["a", "b"], "control_weight": [0.1, 0.01], "domain_pattern": ["crossed", "diagonal"]}
    tasks = [setup.task for _, setup in runs.setups]
    assert [(t.options.degree, t.problem.control.weight, t.mesh.cell_count) for t in tasks] == [
        (degree, weight, count) for degree in (1, 2) for weight in (0.1, 0.01) for count in (64, 32)
    ]
    # The resolved study, which the dataset keeps, gives the same runs.
    again = load(json.dumps({"studies": {"heating": runs.resolved()}})).studies["heating"]
    assert [setup.resolved for _, setup in again.setups] == [setup.resolved for _, setup in runs.setups]


def test_the_shipped_files_are_faultless_and_meet_the_json_schema():
    project = load_project([])
    assert not project.warnings
    assert (len(project.figures), len(project.tables)) == (51, 6)
    validator = jsonschema.Draft202012Validator(json_schema())
    for path in [*shipped_files(), *(ROOT / "config" / "templates").glob("*.yaml")]:
        validator.validate(read_yaml(path).content)
    assert not validator.is_valid({"studies": {"s": {"method": {"degre": 2}}}})


@pytest.mark.parametrize("place", ["x < 0.5", "x<.5", "0.25 < x + 0.25 < 0.75"])
@pytest.mark.parametrize("written", [7, {"all": 7}, "with the place"])
def test_a_swept_place_may_have_decimal_points(place, written):
    if written == "with the place":  # however that is spaced
        written = {place.upper().replace(" ", "  "): 1, "all": 7}
    study = ocafem.Study(**STUDY, equation={"diffusion": written}, sweep={f"equation.diffusion.{place}": [2, 3]})
    expected = next(ocafem.adapt(STUDY | {"equation": {"diffusion": "where(x < 0.5, 3, 7)"}}))
    assert next(ocafem.adapt(study, **{f"equation.diffusion.{place}": 3})).objective == pytest.approx(
        expected.objective, rel=1e-12
    )
    assert describe(study.runs[1]) == f"diffusion_{place} = 3"
