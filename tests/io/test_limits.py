"""Absurd input is refused before it is allocated, and frequencies that are not needed are not read."""

import tracemalloc
import zipfile

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from em_sparse.ceilings import require_within
from em_sparse.io.touchstone import read_touchstone
from tests import writers
from tests.support import HERTZ, change_line, dipole, line, write_ffd, write_hfss, write_touchstone


def test_1024_ports_at_one_degree_are_within_the_limits():
    require_within("ports", 1024)
    require_within("samples", 1024 * 361 * 361)
    require_within("file_bytes", 1024 * 181 * 361 * 190)  # all in one .ffe file
    with pytest.raises(InputError, match="EM_SPARSE_MAX_PORTS"):
        require_within("ports", 10**6)


@pytest.mark.parametrize(
    ("variable", "value"), [("PORTS", "2"), ("FILE_BYTES", "5000"), ("SAMPLES", "1500"), ("PORTS", "x")]
)
def test_each_limit_can_be_moved(tmp_path, monkeypatch, variable, value):
    index = write_hfss(tmp_path, line(3))
    monkeypatch.setenv(f"EM_SPARSE_MAX_{variable}", value)
    with pytest.raises(InputError, match=f"EM_SPARSE_MAX_{variable}"):
        em_sparse.load(index)


def huge_npz(path, _):
    with zipfile.ZipFile(path, "w") as archive, archive.open("field.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<c16", "fortran_order": False, "shape": (10**4, 10**4)})


@pytest.mark.parametrize(
    ("write", "name", "number", "text"),
    [
        (writers.ffd, "a.ffd", 1, "0 180 9000000"),
        (writers.ffs, "a.ffs", 12, "9000 9000"),
        (writers.ffe, "a.ffe", 9, "#No. of Theta Samples: 9000000"),
        (writers.cut, "a.cut", 2, "0 1e-6 90000000 0 1 1 2"),
        (writers.grd, "a.grd", 9, "9000 9000 0"),
        (writers.grd, "a.grd", 6, "90000000 1 2 7"),
        (huge_npz, "a.npz", None, ""),
    ],
)
def test_a_header_that_promises_more_than_the_file_holds(tmp_path, write, name, number, text):
    write(tmp_path / name, 90)
    if number:
        change_line(tmp_path / name, number, text)
    em_sparse.adapters.installed()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="promise"):
            em_sparse.load(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_the_numbers_of_other_frequencies_are_not_read(tmp_path):
    change_line(path := write_ffd(tmp_path / "a.ffd", dipole, frequencies=(1e9, HERTZ, 4e9)), 20, "spoilt")
    assert em_sparse.load(path, frequency=[HERTZ, "4 GHz"]).frequencies_hz == (HERTZ, 4e9)
    with pytest.raises(InputError, match=r"do not hold 5 GHz, only 1 GHz, 2\.997925 GHz, 4 GHz"):
        em_sparse.load(path, frequency=5e9)


def test_only_the_network_points_around_a_frequency_are_read(tmp_path):
    frequencies = [1e9 * n for n in range(1, 10)]
    path = write_touchstone(tmp_path / "a.s1p", np.arange(9).reshape(9, 1, 1) / 10, frequencies)
    data = read_touchstone(path, [4.5e9])
    assert data.frequencies_hz == pytest.approx([1e9, 4e9, 5e9, 9e9])
    assert data.s.ravel() == pytest.approx([0, 0.3, 0.4, 0.8])


def test_network_points_far_apart_are_warned_of(tmp_path):
    network = write_touchstone(tmp_path / "a.s1p", [[[0.3]], [[0.3]]], (2e9, 4e9))
    array = em_sparse.load(write_ffd(tmp_path / "a.ffd", dipole), touchstone=network)
    assert "has no point near" in array.origin.warnings[0]
