"""The time of a dry run, as a sweep grows."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import print_table


def dry_run(count):
    study = {
        "parameters": {"k": 1},
        "domain": {"cells": 8},
        "control": {"weight": 1, "upper": 1},
        "objective": {"target": "sin(k*x)*y"},
        "sweep": {"control.weight": [10 ** (-i / 3) for i in range(10)], "parameters.k": [*range(1, count // 10 + 1)]},
    }
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "sweep.yaml").write_text(json.dumps({"studies": {"sweep": study}}))
        started = time.perf_counter()
        command = [Path(sys.executable).with_name("ocafem"), "run", "sweep.yaml", "--dry-run"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - started


if __name__ == "__main__":
    times = {count: dry_run(count) for count in (10, 250, 1000, 4000)}
    rows = [(n, f"{t:.1f}", f"{1e3 * (t - times[10]) / (n - 10):.1f}" if n > 10 else "") for n, t in times.items()]
    print_table(["runs", "seconds", "ms per further run"], rows)
