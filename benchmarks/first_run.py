"""The README's example from nothing, against a run with nothing to do."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from common import HERE, machine, print_table


def timed(folder, cores):
    """Seconds of CPU, with all jobs, and on the clock."""
    command = [Path(sys.executable).with_name("ocafem"), "run", "my.yaml", "--cores", cores]
    before = os.times()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4]), after.elapsed - before.elapsed


def pair(cores):
    study = re.search(r"```yaml\n(# my\.yaml.*?)```", (HERE.parent / "README.md").read_text(), re.DOTALL)[1]
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "my.yaml").write_text(study)
        return timed(folder, cores), timed(folder, cores)


if __name__ == "__main__":
    cores, repeats = [*sys.argv[1:], *["2", "3"][len(sys.argv) - 1 :]]
    pairs, rows = [pair(cores) for _ in range(int(repeats))], []
    for k, clock in enumerate(("CPU", "wall")):
        first, idle = (median(times[k] for times in column) for column in zip(*pairs, strict=True))
        rows.append((clock, f"{first:.1f}", f"{idle:.1f}", f"{first / idle:.1f}"))
    print(f"{machine()}; --cores {cores}")
    print_table(["seconds", "first run", "nothing to do", "ratio"], rows)
