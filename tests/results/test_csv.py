"""Labels in CSV files are never run as formulas, and come back as they were typed."""

import csv

import pandas as pd
import pytest

from ocafem.results.dataset import read_csv, write_csv

LABELS = ["=1+1", "  =1+1", "\xa0@a", "a;=1+1", "a; +b;-c", 'a;"=1', "a\t=1", "a\n=1", "\t=1", "a;'=1", "' =1", "a;b"]


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula(tmp_path, separator):
    write_csv(pd.DataFrame({"a; =b": LABELS, "n": 1}), path := tmp_path / "a.csv")
    with path.open(encoding="utf-8", newline="") as file:
        cells = [cell for line in file for row in csv.reader([line], delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.strip().lstrip('"').startswith(("=", "+", "-", "@"))]
    assert read_csv(path, ["a; =b"])["a; =b"].tolist() == LABELS


def test_plain_text_and_numbers_are_written_as_typed(tmp_path):
    write_csv(pd.DataFrame({"a": ["a-b", "-1", "1; -2", "a;b"]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines() == ["a", "a-b", "-1", "1; -2", "a;b"]
