"""Declared outputs and `stop.seconds` in the workflow."""

import re

import pytest

from workflow import DATASET, STUDY, Folder


@pytest.mark.slow
def test_outputs_reach_the_summary_the_report_and_the_dataset(tmp_path):
    """The flux through the top is infinite, since the boundary values jump at its ends."""
    folder = Folder(tmp_path)
    outputs = {"probe": {"value": "state", "at": [0.3, 0.6]}, "top": {"integral": "flux", "where": "top"}}
    study = STUDY | {"boundary": {"value": {"top": 1, "all": 0}}, "adapt": {}, "outputs": outputs}
    folder.write(study | {"stop": {"accuracy": 1e-2, "seconds": 600}})
    folder.run()
    assert re.search(r"probe 0\.\d+ ± 0\.0\d+, top no finite value", folder.output)
    assert "warning: top seems to have no finite value" in folder.output
    assert re.search(r"probe.*0\.\d+ ± 0\.0", (folder / "results/report.html").read_text(), re.DOTALL)
    dataset = folder.dataset()
    assert dataset["probe_uncertainty"].attrs["long_name"] == "error bar of the output probe"
    assert dataset["top_uncertainty"][-1] == float("inf")

    # Stored levels count with their time, so this limit keeps only the first of them, and solves nothing.
    folder.write(study | {"stop": {"accuracy": 1e-2, "seconds": 1e-6}})
    assert "levels" not in folder.run(DATASET)
    assert folder.dataset().sizes["level"] == 1
