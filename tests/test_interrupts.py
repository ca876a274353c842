"""Ctrl-C at any moment of a write or a batch ends as Ctrl-C, and leaves a whole file or none."""

import itertools
import signal
import sys
import weakref

import numpy as np
import pytest
import xarray

import ntjax
from ntjax._core.files import atomic, load_arrays, save_arrays
from ntjax._core.signals import uninterrupted, unwinding_when_stopped
from ntjax.run._engine import Report
from tests.support import ARCH, table_of


def stopped_at(moment, stop, write):
    """Send `stop` as a library's function returns for that time. Gives how many returned."""
    returns = itertools.count()

    def watch(frame, event, _):
        is_library = any(name in frame.f_code.co_filename for name in ("zipfile", "h5py"))
        if event == "return" and is_library and next(returns) == moment:
            signal.raise_signal(stop)

    sys.setprofile(watch)
    try:
        write()
    finally:
        sys.setprofile(None)
    return next(returns)


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    """A shell's background jobs ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize(
    ("stop", "ending"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_chunk_is_finished_first(tmp_path, stop, ending):
    path = tmp_path / "chunk.npz"

    def write():
        save_arrays(path, {"values": np.arange(3)})

    write()
    for moment in range(stopped_at(None, stop, write)):
        path.unlink()
        with pytest.raises(ending), unwinding_when_stopped():
            stopped_at(moment, stop, write)
        assert load_arrays(path)["values"].tolist() == [0, 1, 2]
        assert list(tmp_path.iterdir()) == [path]


def test_so_is_a_netcdf_file(tmp_path):
    path, dataset = tmp_path / "result.nc", xarray.Dataset({"values": ("bin", [1.0, 2.0])})

    def write():
        with atomic(path) as scratch:
            dataset.to_netcdf(scratch, engine="h5netcdf")

    write()
    for moment in np.linspace(0, 0.9, 10) * stopped_at(None, signal.SIGINT, write):
        path.unlink()
        with pytest.raises(KeyboardInterrupt):
            stopped_at(int(moment), signal.SIGINT, write)
        xarray.testing.assert_equal(xarray.load_dataset(path, engine="h5netcdf"), dataset)


def test_a_long_write_stops_at_once(tmp_path):
    def write():
        with atomic(tmp_path / "stack.nc", is_long=True) as scratch:
            scratch.touch()
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        write()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("stop", "ending"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_batch_hears_a_stop_that_comes_in_a_finalizer(tmp_path, monkeypatch, stop, ending):
    """Python drops what is raised there, and a batch's futures have many."""
    monkeypatch.setattr(
        Report, "count", lambda *_: weakref.finalize(set(), signal.raise_signal, stop)
    )
    with pytest.raises(ending):
        ntjax.batch([table_of(ARCH)], method="fast", output=tmp_path / "out.nc")
    assert len(list(tmp_path.glob("out.nc.partial/chunk-*"))) == 1
    assert not (tmp_path / "out.nc").exists()


def test_a_second_ctrl_c_is_not_held():
    sent = []

    @uninterrupted()
    def hang():
        for _ in range(5):
            signal.raise_signal(signal.SIGINT)
            sent.append(True)

    with pytest.raises(KeyboardInterrupt):
        hang()
    assert len(sent) == 1
