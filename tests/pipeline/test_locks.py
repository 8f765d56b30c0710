"""File systems without locks."""

import errno
import fcntl

import pytest
import xarray as xr

from ocafem import InputError, OcafemError
from ocafem.pipeline import locks
from ocafem.results.dataset import History, read_dataset, to_dataset, write_dataset
from workflow import STUDY, Folder


@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.ENOSYS, errno.EINVAL])
def test_the_name_in_the_lock_file_guards_the_folder(tmp_path, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks here")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fcntl, "flock", flock)
    with locks.locked_run(tmp_path / "run"):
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


def test_a_data_file_is_read_without_a_lock(tmp_path):
    folder = Folder(tmp_path)
    folder.environment.pop("HDF5_USE_FILE_LOCKING", None)
    folder.write(STUDY | {"objective": {"target": {"file": "target.nc"}}})
    xr.Dataset({"t": (("x", "y"), [[0.0, 1], [1, 2]])}, {"x": [0.0, 1], "y": [0.0, 1]}).to_netcdf(folder / "target.nc")
    with (folder / "target.nc").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "s: ok" in folder.call("check", "my.yaml")
