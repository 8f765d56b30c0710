"""File systems without locks."""

import errno
import fcntl

import pytest

from ocafem import InputError, OcafemError
from ocafem.pipeline import locks
from ocafem.study.collect import History, read_dataset, to_dataset, write_dataset


@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.ENOSYS, errno.EINVAL])
def test_the_name_in_the_lock_file_guards_the_folder(tmp_path, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks here")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fcntl, "flock", flock)
    with locks.waiting_for(tmp_path / "run"):
        locks.claim_results()
    monkeypatch.setattr(locks, "_held", {})
    with pytest.raises(OcafemError, match=r"locked by process .* --unlock"):
        locks.claim_results()


def test_a_dataset_is_read_without_a_lock_and_only_a_damaged_one_is_to_be_deleted(tmp_path):
    write_dataset(to_dataset({}, [History({}, "lagrange", [{"dofs": 9}])]), path := tmp_path / "convergence.nc")
    with path.open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # so that HDF5's own lock would fail
        assert read_dataset(path)["dofs"].item() == 9
    path.write_bytes(path.read_bytes()[:500])
    for faulty, cause in (
        (path, "is damaged; delete"),
        (tmp_path / "no.nc", "is missing; run"),
        (tmp_path, "director"),
    ):
        with pytest.raises(InputError, match=cause):
            read_dataset(faulty)
