"""Users' text stays as typed, in the report and in LaTeX."""

import html
import json
import re

import pytest

from ocafem.figures.latex import escaped
from ocafem.figures.report import write_report
from ocafem.figures.schema import Contents
from ocafem.figures.tables import write_table
from ocafem.figures.verdicts import compare
from ocafem.pipeline.project import load_project
from ocafem.results.dataset import History, to_dataset, write_csv, write_dataset
from ocafem.results.reading import Results
from workflow import STUDY


@pytest.mark.parametrize(
    "labels", [["+ stabilised", "None", "'+ quoted", "'tis", "NA", "-1", "a_b", "True"], ["0.10", "1e3", "007"]]
)
def test_the_report_has_labels_as_typed(tmp_path, labels):
    typed = [label if label[0].isalnum() else json.dumps(label) for label in labels]
    rows = ", ".join(f"{{label: {label}}}" for label in typed)
    claims = ", ".join(f"{{paper: {t}, item: {t}, reason: {t}, rate: eta, printed: 9, within: 1}}" for t in typed)
    columns = "[{y: eta_state, convention: {label: my_way, y: dofs}}]"
    (path := tmp_path / "my.yaml").write_text(
        f"studies: {json.dumps({'s': STUDY})}\nclaims: [{claims}]\n"
        f"tables: {{FEM-vs-DG: {{rows: [{rows}], columns: {columns}}}}}"
    )
    project, results = load_project([path]), Results(tmp_path)
    numbers = [dict.fromkeys(("dofs", "triangles", "eta", "eta_state", "seconds"), size) for size in (10, 40)]
    write_dataset(to_dataset({}, [History({}, "lagrange", numbers)], {}), tmp_path / "s/convergence.nc")
    write_table(project.tables["FEM-vs-DG"], results, tmp_path / "FEM-vs-DG.csv", tmp_path / "FEM-vs-DG.tex")
    write_csv(compare({}, project.claims, results), tmp_path / "reproduction.csv")
    contents = Contents(studies={}, figures={}, tables={"FEM-vs-DG": ""}, verdicts=True)
    write_report(contents, results, page := tmp_path / "report.html")
    text = html.unescape(page.read_text())
    assert re.findall("<tr><td>(.*?)</td><td>40</td>", text) == labels
    assert sorted(re.findall(r"<em>(.*)\.</em> (.*)</li>", text)) == sorted(zip(labels, labels, strict=True))
    assert {*labels} <= {*re.findall("<h2.*>(.*)</h2>", text)}
    assert "<th>eta state (my_way)</th>" in text and "FEM vs DG." in text


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("* best [1]", "{*} best {[}1]"),
        ("θ ≤ ½, Ω", r"$\theta$ $\leq$ ½, $\Omega$"),
        ("h⁻² u₀", r"h\textsuperscript{$-$}\textsuperscript{2} u\textsubscript{0}"),
        ("--fast\tYu\u0308cel", "-{}-fast Yücel"),
    ],
)
def test_latex(text, latex):
    assert escaped(text) == latex
