"""What `ocafem run` shows, on a terminal and in a pipe."""

import os
import pty
import re
from contextlib import suppress

import pytest
from helpers import changed

from ocafem.pipeline.command_line import parse, wants_snakemakes_output
from workflow import DATASET, STUDY, Folder

FAILING = changed(STUDY, equation__velocity=[1, 0], control__upper=None, method__solver="projected-gradient")


@pytest.mark.slow
def test_a_pipe_gets_the_answer_and_only_a_current_report(tmp_path):
    folder = Folder(tmp_path)
    folder.write(STUDY | {"adapt": {}, "stop": {"accuracy": 1e-9, "levels": 2}}, style={"dpi": 30})
    output = folder.call("run", "my.yaml", "-c2")
    assert len(output.splitlines()) <= 30 and not re.search("\x1b|jobid|: level", output)
    assert " ± " in output and "was NOT met" in output and output.endswith("Report: results/report.html\n")
    assert ": level 0, " in next(folder.path.glob("logs/solve/*/*")).read_text()
    assert "Finished jobid" in next(folder.path.glob(".snakemake/log/*")).read_text()
    assert re.match(r"Nothing to be done.*\s+Report: ", folder.call("run", "my.yaml"))
    output = folder.call("run", "my.yaml", "results/s/solution.vtu", "--config", "control.weight=1")
    assert "Report:" not in output and "objective" not in output and "not brought up to date" in output


@pytest.mark.slow
def test_a_terminal_gets_the_levels_a_bar_and_every_failure(tmp_path):
    folder = Folder(tmp_path, TERM="xterm", COLUMNS="200")
    slow = {"method.solver": None, "adapt.theta": 0.3, "stop.dofs": 8000}
    folder.write(FAILING | {"cases": {"[/bold]": slow, "bad": {"control.weight": 1e-6}}})
    screen, terminal = pty.openpty()
    process, shown = folder.start("run", "my.yaml", DATASET, "-kc2", stdout=terminal), b""
    os.close(terminal)
    with suppress(OSError):  # at the end of the output
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    process.communicate(timeout=60)
    text = shown.decode()
    assert process.returncode == 1 and re.search(r"s \[\[/bold\]\]: level \d+, [\d,]+ unknowns, eta \d", text)
    assert "1 of 4 jobs" in text and "Traceback" not in text and "jobid" not in text and "RuleException" not in text
    assert "error: the projected gradient" in text and text.count("a solve job failed; see logs/solve/") == 1
    assert "failed: study 's', run [bad]" in text and "s: results/s/" in text
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l")  # the cursor is back


@pytest.mark.parametrize(
    "words", ["", "-kc1", "--verbose", "-n", "--dag", "--list-rules", "--report", "-p", "-q", "--profile slurm"]
)
def test_options_that_are_about_snakemakes_output_get_it(words):
    assert wants_snakemakes_output(parse(words.split())[2]) == (words not in ("", "-kc1"))
