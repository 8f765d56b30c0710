"""Studies on a real Slurm of one node, which listens on the loopback address only. Run it with `make test-cluster`."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from helpers import ROOT, changed

from workflow import DATASET, INCLUDE, STUDY, Folder, same_numbers, wait_until

pytestmark = pytest.mark.cluster

# The job-step plugin drops SLURM_CONF, so the file has to be found here.
SYSTEM_CONFIGURATION = Path("/etc/slurm/slurm.conf")
CONFIGURATION = """\
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={0}/munge.socket
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/controller.pid
SlurmdPidFile={0}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
"""
QUICK = ("--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2")

# As sitecustomize.py, this notes for each level the names and the memory of its writer and of that one's ancestors.
WITNESS = """\
import json, os, re, sys

def note(event, arguments):
    if event == "os.rename" and os.path.basename(arguments[1]).startswith("level-"):
        processes, pid = [], os.getpid()
        while pid > 1:
            status = dict(re.findall(r"(\\w+):\\s+(\\S+)", open(f"/proc/{pid}/status").read()))
            processes.append([status["Name"], int(status["VmHWM"]) / 1000])
            pid = int(status["PPid"])
        with open(f"{arguments[1]}.writer", "w") as file:
            json.dump(processes, file)

sys.addaudithook(note)
"""


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=30).stdout


@pytest.fixture
def slurm():
    configured = [SYSTEM_CONFIGURATION, Path("/etc/slurm-llnl/slurm.conf"), Path("/run/slurm/conf/slurm.conf")]
    if any(map(os.path.lexists, configured)) or {"SLURM_CONF", "SLURM_CONF_SERVER"} & os.environ.keys():
        pytest.fail("Slurm is already configured on this machine, and this test would disturb it", pytrace=False)
    if os.geteuid() != 0 or not all(map(shutil.which, ("slurmctld", "slurmd", "munged"))):
        pytest.fail("this test needs root, and Debian's packages slurm-wlm and munge", pytrace=False)
    home, daemons = Path(tempfile.mkdtemp(prefix="slurm")), []
    home.chmod(0o755)
    (home / "slurm.conf").write_text(CONFIGURATION.format(home))
    SYSTEM_CONFIGURATION.parent.mkdir(exist_ok=True)
    SYSTEM_CONFIGURATION.symlink_to(home / "slurm.conf")
    try:
        for name in ("state", "spool"):
            (home / name).mkdir()
        subprocess.run(["mungekey", "--create", "--keyfile", home / "munge.key"], check=True)
        files = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed")]
        daemons.append(subprocess.Popen(["munged", "--foreground", f"--socket={home}/munge.socket", *files]))
        wait_until((home / "munge.socket").exists, 20)
        daemons += [subprocess.Popen(["slurmctld", "-D"]), subprocess.Popen(["slurmd", "-D", "-N", "localhost"])]
        wait_until(lambda: "idle" in ask("sinfo", "--noheader", "--format=%T"), 60)
        yield
        ask("scancel", "--partition=main")
    finally:
        SYSTEM_CONFIGURATION.unlink()
        for daemon in reversed(daemons):
            daemon.terminate()
            try:
                daemon.wait(20)
            except subprocess.TimeoutExpired:
                daemon.kill()
        shutil.rmtree(home)


def test_a_sweep_on_slurm_survives_a_cancelled_job(slurm, tmp_path):
    cluster, local = Folder(tmp_path / "on the {cluster}"), Folder(tmp_path / "local")
    # One run is long enough to be cancelled half way.
    cases = {"long": {"adapt.theta": 0.15, "stop.dofs": 50_000}} | {
        str(n): {"control.weight": 0.1**n} for n in range(5)
    }
    for folder in (cluster, local):
        folder.write(changed(STUDY) | {"cases": cases})
    config = ("--config", "objective.target=max(x, 0.1)", "title=it's $5")
    with (tmp_path / "output").open("w+") as output:
        process = cluster.start("run", "my.yaml", DATASET, "--profile=slurm", *QUICK, *config, stdout=output)
        try:
            run = wait_until(
                lambda: next(cluster.path.glob("results/_store/runs/*/level-020.npz"), None), 240
            ).parent.name
            queue = ask("squeue", "--noheader", "--format=%i %k")
            ask("scancel", next(line.split()[0] for line in queue.splitlines() if run in line))
            stored = cluster.levels()
            process.wait(400)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, 9)
        log = (tmp_path / "output").read_text()
    assert process.returncode == 0, log

    jobs = ask("squeue", "--noheader", "--states=all", "--sort=i", "--format=%T %m %k").splitlines()
    assert len(jobs) == 7 and all("rule_solve" in job for job in jobs), jobs  # cheap rules stay local
    (first_state, first), (second_state, second) = (
        re.match(r"(\w+) (\d+)M", job).groups() for job in jobs if run in job
    )
    assert (first_state, second_state, int(second)) == ("CANCELLED", "COMPLETED", 2 * int(first))
    assert stored.items() < cluster.levels().items()
    local.run(DATASET, *config)
    assert same_numbers(cluster.dataset(), local.dataset())


def test_jobs_do_their_own_work_and_an_ended_run_gets_no_more_of_them(slurm, tmp_path):
    """With plain Snakemake. The default budget would ask for more memory than the node has."""
    (tmp_path / "sitecustomize.py").write_text(WITNESS)
    search_path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    folder = Folder(tmp_path / "run {1}", PYTHONPATH=search_path)
    folder.add_modules_that_fail()
    cases = {
        "plane": {"stop.accuracy": 1e-3},
        "solid": {"domain.shape": "ball", "stop.accuracy": 0.1},
        "in time": {"time.end": 1, "stop.accuracy": 0.1},
        # The levels have 66,049, 263,169 and 1,050,625 unknowns, so the third stage has nothing to solve.
        "two stages": {"domain.refine": 7, "adapt.marking": "uniform", "method.name": "lagrange", "stop.dofs": 1e6},
    }
    study = {"domain": {"cells": 2}, "control": {"weight": 0.1}, "objective": {"target": 1}}
    folder.write(study | {"cases": cases})
    profile = ("--profile", ROOT / "workflow/profiles/slurm", "--retries", "0", *QUICK)
    output = folder.call(DATASET, "-s", ROOT / "Snakefile", *profile, "--configfile", "my.yaml", program="snakemake")
    assert "GB of memory" not in output

    dataset = folder.dataset()
    jobs = [job.split() for job in ask("squeue", "--noheader", "--states=all", "--format=%T %m %k").splitlines()]
    assert {state for state, _, _ in jobs} == {"COMPLETED"}
    for case, count in (("plane", 1), ("solid", 1), ("in time", 1), ("two stages", 2)):
        run = dataset.sel(case=case)
        name = run["run"].item()
        requests = [int(memory.removesuffix("M")) for _, memory, comment in jobs if name in comment]
        assert len(requests) == count, jobs
        if goal := cases[case].get("stop.accuracy"):
            assert run["accuracy"].min() <= goal
        levels = [path for path in folder.levels() if path.parent.name == name]
        assert len(levels) == run["dofs"].count()
        for path in levels:
            processes = json.loads(Path(f"{path}.writer").read_text())
            assert "slurmstepd" in (program for program, _ in processes)
            assert sum(megabytes for _, megabytes in processes) < max(requests)


def test_a_users_own_parts_run_on_slurm(slurm, tmp_path):
    cluster, local = Folder(tmp_path / "cluster"), Folder(tmp_path / "local")
    own = {
        "method": {"file": "mine.py", "object": "stabilised"},
        "adapt": {"marking": {"file": "mine.py", "function": "above_mean"}},
        "outputs": {"energy": {"file": "mine.py", "function": "energy"}},
    }
    for folder in (cluster, local):
        shutil.copy(ROOT / "config/extending/mine.py", folder.path)
        folder.write(STUDY | own)
    cluster.call("run", "my.yaml", DATASET, "--profile=slurm", *QUICK)
    jobs = ask("squeue", "--noheader", "--states=all", "--format=%k")
    assert re.findall(r"rule_([a-z]+)", jobs) in (["solve", "evaluate"], ["evaluate", "solve"])
    local.run(DATASET)
    assert "energy" in cluster.dataset() and same_numbers(cluster.dataset(), local.dataset())


def test_a_folder_in_which_jobs_would_fail_is_refused_before_any_is_submitted(slurm, tmp_path):
    folder = Folder(tmp_path / "100%x")
    folder.write(STUDY)
    assert "would interpret '%x'" in folder.call("run", "my.yaml", DATASET, "--profile=slurm", status=2)
    assert not ask("squeue", "--noheader", "--states=all")


def test_own_rules_follow_ocafems_on_the_cluster(slurm, tmp_path):
    folder = Folder(tmp_path)
    folder.write(STUDY)
    (folder / "sibling.py").write_text("WORD = 'done'")
    (folder / "script.py").write_text("import os, sibling\nprint(sibling.WORD, 'SLURM_JOB_ID' in os.environ)")
    (folder / "Snakefile").write_text(
        f"import ocafem\nconfigfile: 'my.yaml'\nconfig['studies']['s']['control']['weight'] = 0.5\n{INCLUDE}"
        f"rule own:\n    input: {DATASET!r}\n    output: config['name']\n    resources: mem_mb=500\n"
        "    shell: '{sys.executable:q} script.py > {output}'\n"
    )
    profile = ("--profile", ROOT / "workflow/profiles/slurm", "--retries", "0", *QUICK)
    folder.call(*profile, "--config", "name=own.txt", "objective={target: 'x*(y>0.5)'}", program="snakemake")
    assert (folder / "own.txt").read_text() == "done True\n"
    assert "rule_ocafem_solve" in ask("squeue", "--noheader", "--states=all", "--format=%k")
    study = folder.dataset().attrs["study"]
    assert '"weight": 0.5' in study and "x*(y>0.5)" in study
