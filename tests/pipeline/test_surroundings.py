"""The workflow does not depend on the folder's name, on the files in it, or on the name of the interpreter."""

import os
import shlex
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from helpers import ROOT

from ocafem import InputError
from ocafem.pipeline.session import check_folder_for_slurm
from workflow import DATASET, STUDY, Folder

SNAKEMAKE = ("-s", ROOT / "Snakefile", "--cores", "1", "--configfile", "my.yaml", "--")


def test_the_users_modules_are_not_imported(tmp_path):
    folder = Folder(tmp_path)
    folder.write(STUDY)
    folder.add_modules_that_fail()
    assert folder.run(DATASET)["solve"] == 1
    (log,) = folder.path.glob("logs/mesh/*.log")
    program, *arguments = shlex.split(log.read_text().splitlines()[0])
    folder.call(*arguments, program=program)


@pytest.mark.slow
def test_jobs_use_the_interpreter_that_plans_them_and_its_path_reruns_nothing(tmp_path):
    venv.create(tmp_path / "an env", symlinks=True)
    programs = tmp_path / "an env" / "bin"
    for path in programs.glob("python*"):
        path.unlink()
    (programs / "python3").symlink_to(sys.executable)
    libraries = f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})"
    (next(programs.parent.rglob("site-packages")) / "libraries.pth").write_text(libraries)

    folder = Folder(tmp_path / "work", PATH=os.defpath)
    folder.write(STUDY)
    folder.call("-m", "snakemake", *SNAKEMAKE, DATASET, program=programs / "python3")
    assert "an env/bin/python3" in next(folder.path.glob("logs/solve/*/*.log")).read_text()
    assert Folder(folder.path).run(DATASET) == {}


@pytest.mark.slow
def test_any_characters_may_name_the_folder(tmp_path):
    folder = Folder(tmp_path / os.fsdecode(b'run {1} { [*] \\ "it\'s" $HOME `ls` %j :;\n\xff'))
    folder.write(STUDY)
    output = folder.call(*SNAKEMAKE, DATASET, program="snakemake", errors="replace")
    assert "Traceback" not in output and (folder / DATASET).exists()

    # Snakemake's own lock still holds there.
    (folder / ".snakemake/locks").mkdir(exist_ok=True)
    (folder / ".snakemake/locks/0.output.lock").write_text(f"{DATASET}\n")
    output = folder.call("--force", *SNAKEMAKE, DATASET, program="snakemake", errors="replace", status=1)
    assert "Directory cannot be locked" in output


@pytest.mark.parametrize("name", ["a$HOME", "a`b", "100%x", "%j", "a\\b", "a\nb"])
def test_a_folder_in_which_slurm_jobs_would_fail_is_refused(name):
    check_folder_for_slurm(Path('/it\'s "50% (or {1}) & more"; é*'))
    with pytest.raises(InputError, match=r"Slurm jobs cannot run in .* rename the folder"):
        check_folder_for_slurm(Path("/", name, "work"))
