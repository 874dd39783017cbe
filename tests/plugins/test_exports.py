"""Each export, read as its program would read it, gives the predicted field."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

import em_sparse
from em_sparse import InputError
from em_sparse.antenna.directions import Directions
from em_sparse.plugin import Excitation
from tests.support import HERTZ, dipole, dipole_array, line, problem, read_rows, volts

SITES = line(6)
AWKWARD = ("=SUM(A1)", 'a,"b"', "é\\\n]]", "<&'>", "5", "6")


def steer(array):
    return em_sparse.synthesize(array, problem("elements", {"v": 0, "u": (-1, -0.3), "upper_db": -12}, theta=20))


@pytest.fixture(scope="module")
def design():
    design = steer(dipole_array(SITES))
    assert design.elements < 6
    return design


@pytest.fixture(scope="module")
def awkward():
    return steer(replace(dipole_array(SITES), names=AWKWARD))


def assert_predicted(design, sizes, degrees, watts, sites=SITES):
    """`watts` is the incident power of a drive of size 1."""
    drive = np.asarray(sizes, float) * np.exp(1j * np.radians(np.asarray(degrees, float)))
    total = sum(each * volts(dipole(37, 0, (0, 1, 0), at), watts) for each, at in zip(drive, sites, strict=True))
    assert total[1] == pytest.approx(volts(design.field(37, 0)[0], 1), rel=1e-4)


def text_of(design, to, path):
    return design.export(to, path)[0].read_text(encoding="utf-8")


def test_feko_sources_stand_behind_loads_on_every_port(design, tmp_path):
    table = np.array(re.findall(r'\{"\d", (.*), (.*), (.*)\},', text_of(design, "feko", tmp_path / "a.lua")), float)
    assert list(table[:, 2]) == [50] * 6
    assert_predicted(design, table[:, 0], table[:, 1], 1 / (8 * 50))


def test_feko_and_cst_layouts_hold_the_driven_elements(design, tmp_path):
    elements = ElementTree.fromstring(text_of(design, "feko", tmp_path / "a.xml")).findall(".//{*}Element")
    from_xml = [[element.get(key) for key in ("X", "Y", "Z", "Magnitude", "Phase")] for element in elements]
    from_tsv = [row.split("\t")[1:6] for row in text_of(design, "cst", tmp_path / "a.tsv").splitlines()[3:]]
    for table in (np.array(from_xml, float), np.array(from_tsv, float)):
        assert len(table) == design.elements
        assert_predicted(design, table[:, 3], table[:, 4], 1, table[:, :3])
    with pytest.raises(InputError, match="positions are unknown"):
        steer(replace(design.array, positions=None)).export("cst-array", tmp_path / "b.tsv")


@given(st.tuples(*[st.sampled_from([0, 30, 90, 180, -135])] * 3))
def test_a_layouts_euler_angles_give_back_the_frame(angles):
    frames = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()[None]
    keys = {"names": ("1",), "waves": np.ones(1), "frequency_hz": None, "beam": 1, "details": {}}
    turns = Excitation(positions=np.zeros((1, 3)), frames=frames, **keys).layout()[1]
    assert pytest.approx(frames[0], abs=1e-9) == Rotation.from_euler("ZYZ", turns[0], degrees=True).as_matrix().T


def test_ticra_amplitudes_are_decibels(design, tmp_path):
    table = np.array(
        [row.split() for row in text_of(design, "ticra", tmp_path / "a.exi").split("++++\n")[1].splitlines()]
    )
    assert_predicted(design, 10 ** (table[:, 1].astype(float) / 20), table[:, 2], 1)


def test_csts_simultaneous_drive(design, tmp_path):
    text = text_of(design, "cst-simultaneous", tmp_path / "a.bas")
    table = np.array(re.findall(r'ExcitationPortMode "\d", "1", "(.*)", "(.*)", "default", "(.*)"', text))
    assert list(table[:, 2]).count("True") == design.elements
    assert_predicted(design, table[:, 0], table[:, 1], 0.5)


def test_hfss_terminals_get_volts_and_then_degrees(design, tmp_path):
    """Another tool has swapped the magnitude and the phase here."""
    table = read_rows(design.export("hfss-terminal", tmp_path / "a.csv")[0])
    sizes, phases = [row["Magnitude"].removesuffix("V") for row in table], [row["Phase"][:-3] for row in table]
    assert_predicted(design, sizes, phases, 0.01)


def test_plain_data_keep_values_and_awkward_names(awkward, tmp_path):
    table = read_rows(awkward.export("csv", tmp_path / "a.csv")[0])
    assert_predicted(awkward, [row["amplitude"] for row in table], [row["phase_deg"] for row in table], 1)
    assert [row["port"] for row in table] == ["'=SUM(A1)", *AWKWARD[1:]]
    matlab = loadmat(awkward.export("mat", tmp_path / "a.mat")[0], simplify_cells=True)
    with h5py.File(awkward.export("hdf5", tmp_path / "a.h5")[0]) as file:
        for names, data in ((matlab["ports"], matlab), (file["ports"].asstr(), file)):
            assert tuple(names) == AWKWARD
            assert np.array_equal(data["excitations"], awkward.excitations[0])
            assert np.array_equal(data["positions_m"], SITES)


def test_awkward_names_stay_text_in_scripts_and_layouts(awkward, tmp_path):
    literals = re.findall(
        r'^    \{"([^"\n]*)", [-\d.e, ]*\},$', text_of(awkward, "feko", tmp_path / "a.lua"), re.MULTILINE
    )
    decoded = [re.sub(rb"\\(\d{3})", lambda code: bytes([int(code[1])]), each.encode()).decode() for each in literals]
    assert tuple(decoded) == AWKWARD
    elements = ElementTree.fromstring(text_of(awkward, "feko-array", tmp_path / "a.xml")).findall(".//{*}Element")
    assert [element.get("Name") for element in elements] == list(np.array(AWKWARD)[awkward.excitations[0] != 0])
    assert [
        len(re.split(r"[\s,/'\"=]+", row)) for row in text_of(awkward, "ticra", tmp_path / "a.exi").splitlines()[2:]
    ] == [3] * 6


@pytest.mark.parametrize(("form", "options"), [("ffd", {"drive": "modal"}), ("ffs", {}), ("cut", {})])
def test_the_far_field_is_the_sum_of_the_dipoles(design, tmp_path, form, options):
    array = em_sparse.load(*design.export(form, tmp_path / f"a.{form}"), frequency=HERTZ, options=options)
    theta, phi = np.array([0, 20, 64, 180]), np.array([30, 0, 222, 90])
    expected = np.stack([dipole(theta, phi, (0, 1, 0), at) for at in SITES], -1) @ design.excitations[0]
    assert array.fields(Directions.from_degrees(theta, phi))[:, :, 0] == pytest.approx(expected, abs=1e-4)
