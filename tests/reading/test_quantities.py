"""Components, levels and containers: each gives the same antennas."""

import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import em_sparse
from em_sparse import InputError
from tests import writers
from tests.plugins.test_measured import CUBE, PHI, SITES, THETA, assert_are_the_antennas, csv, long_table
from tests.reading.test_regrouping import created
from tests.support import HERTZ, unit_vectors
from tests.writers import antenna, error_of, polar, rows, save, sphere

PALACE = "f (GHz), exc, theta (deg.), phi (deg.), " + ", ".join(
    f"r*{part}{{E_{axis}}} (V)" for axis in "xyz" for part in ("Re", "Im")
)


def cartesian(theta, phi, at):
    field = antenna(theta, phi, at)
    return (field[:, :1] * unit_vectors(theta + 90, phi) + field[:, 1:] * unit_vectors(90, phi + 90)).T


def rings(count=40):
    """As Palace samples the sphere: even steps in cos θ, with fewer directions towards the poles."""
    thetas = np.degrees(np.arccos(np.linspace(1, -1, count)))
    phis = [np.linspace(0, 360, max(1, round(2 * count * np.sin(np.radians(x)))), endpoint=False) for x in thetas]
    return np.repeat(thetas, list(map(len, phis))), np.concatenate(phis)


def palace_rows(excitation, at, angles):
    return rows(HERTZ / 1e9, excitation, *angles, *cartesian(*angles, at), separator=", ")


def test_palace_with_several_excitations(tmp_path):
    save(tmp_path / "farfield-rE.csv", PALACE, *(palace_rows(n, at, rings()) for n, at in enumerate(SITES, 1)))
    save(tmp_path / "port-S.csv", "f (GHz), |S[1][1]| (dB), arg(S[1][1]) (deg.)", "3, -10, 20")
    array = em_sparse.load(tmp_path)
    assert (array.names, array.frequencies_hz) == (("1", "2", "3"), pytest.approx([HERTZ]))
    assert_are_the_antennas(array, within=0.02)
    assert [row["file"] for row in array.origin.left_out] == ["port-S.csv"]


def test_palace_with_a_run_for_each_port(tmp_path):
    for name, at in zip(("left", "middle", "right"), SITES, strict=True):
        save(created(tmp_path / name / "postpro/farfield-rE.csv"), PALACE, palace_rows(1, at, sphere(10)))
    array = em_sparse.load(tmp_path)
    assert array.names == tuple(row["port"] for row in array.origin.contents) == ("left", "middle", "right")
    assert_are_the_antennas(array)


@pytest.mark.parametrize("form", ["E{}_{}", "{1}(E_{0})", "{} {}"])
def test_cartesian_components_through_negative_theta(tmp_path, form):
    angles = sphere(10, (-180, 180), (0, 170))
    head = ",".join(["theta,phi", *(form.format(axis, part) for axis in "xyz" for part in ("re", "im"))])
    assert error_of(em_sparse.load(csv(tmp_path / "a.csv", head, *angles, *cartesian(*angles, writers.AT)))) < 1e-3


def test_a_near_field_and_two_of_three_components_are_refused(tmp_path):
    theta, phi = sphere(30)
    head = "theta,phi,Ex re,Ex im,Ey re,Ey im,Ez re,Ez im"
    with pytest.raises(InputError, match="points along the direction of travel"):
        em_sparse.load(csv(tmp_path / "a.csv", head, theta, phi, 1j, 0j, 0j))
    with pytest.raises(InputError, match=r"e_x and e_y \(Ludwig 3\)"):
        em_sparse.load(csv(tmp_path / "a.csv", head[:-12], theta, phi, 1j, 0j))


@pytest.mark.parametrize("names", [("Eaz", "Eel"), ("E_azimuth", "E_elevation"), ("az", "el")])
def test_azimuth_and_elevation_components(tmp_path, names):
    theta, phi = sphere(10)
    head = ",".join(["Azimuth,Elevation", *(f"{name} {part}" for name in names for part in ("real", "imag"))])
    along_theta, along_phi = antenna(theta, phi).T
    assert error_of(em_sparse.load(csv(tmp_path / "a.csv", head, phi, 90 - theta, along_phi, -along_theta))) < 1e-3


def test_a_report_in_azimuth_and_elevation_is_not_guessed(tmp_path):
    """HFSS counts those from another axis than measured data do."""
    head = "Azimuth [deg],Elevation [deg],re(rEAz) [V],im(rEAz) [V],re(rEEl) [V],im(rEEl) [V]"
    with pytest.raises(InputError, match="on a sphere in Theta and Phi"):
        em_sparse.load(csv(tmp_path / "a.csv", head, [0, 10, 20], 0, 1j, 2j))


def test_el_is_still_an_element(tmp_path):
    path = csv(tmp_path / "a.csv", "az,el1_re,el1_im,el2_re,el2_im", [0, 10, 20], 1 + 1j, 2j)
    assert em_sparse.load(path).names == ("1", "2")


@pytest.mark.parametrize(
    ("title", "convert", "calibrated", "warned"),
    [
        ("Gain {}", np.square, False, True),
        ("abs(Gain{})", np.square, False, True),
        ("Realized Gain {} (linear)", np.square, True, False),
        ("Realised gain {} [dBi]", lambda size: 20 * np.log10(size), True, False),
        ("Gain {}", lambda size: 20 * np.log10(size), False, False),
    ],
)
def test_gain_with_phase(tmp_path, title, convert, calibrated, warned):
    head = ",".join(["port,theta,phi", *(f"{title.format(x)},Phase {x} [deg]" for x in ("Theta", "Phi"))])
    path = long_table(
        tmp_path / "a.csv",
        head,
        lambda field, _: [x if n % 2 else convert(x + 1e-9) for n, x in enumerate(polar(field))],
    )
    array = em_sparse.load(path)
    assert_are_the_antennas(array)
    assert (array.calibrated, any("linear gain" in text for text in array.origin.warnings)) == (calibrated, warned)


def test_one_negative_level_puts_both_components_in_decibels(tmp_path):
    head = "theta,mag Eth,phase Eth [deg],mag Eph,phase Eph [deg]"
    array = em_sparse.load(csv(tmp_path / "a.csv", head, [0, 10, 20], 6, 0, -20, 0))
    assert array.patterns[0, 1, 0, :, 0] == pytest.approx([10**0.3, 0.1])


def test_files_whose_levels_look_like_different_units_are_refused(tmp_path):
    for port, levels in ((1, [5, 4, 2]), (2, [4, 1, -5])):
        csv(tmp_path / f"p{port}.csv", "theta,gain,phase [deg]", [0, 10, 20], levels, 0)
    with pytest.raises(InputError, match=r"looks like db here but like power in p1.csv(?s:.*)field = \{ db"):
        em_sparse.load(tmp_path)


@pytest.mark.parametrize(
    "head", ["theta,phi,amp [V],phase [deg]", "Theta [deg],Phi [deg],mag(rETheta) [V],ang_deg(rETheta) [deg]"]
)
def test_a_negative_magnitude_in_volts_is_refused(tmp_path, head):
    with pytest.raises(InputError, match="negative"):
        em_sparse.load(csv(tmp_path / "a.csv", head, [0, 10, 20], 0, [1, -8, -20], 0))


def cells(values):
    found = np.empty(len(values), object)
    found[:] = list(values)
    return found


def structs(**fields):
    return np.rec.fromarrays(list(map(cells, fields.values())), names=list(fields))


ANGLES = {"theta": THETA, "phi": PHI}
PORTS = [{"E_theta": each[..., 0], "E_phi": each[..., 1]} for each in CUBE]
BY_FREQUENCY = [cells([cells([5 * each, each]) for each in CUBE[..., n]]) for n in (0, 1)]
MATLAB = {
    "cells": ANGLES | {"E_theta": cells(CUBE[..., 0]), "E_phi": cells(CUBE[..., 1])},
    "cell of structures": {"eep": cells([each | ANGLES for each in PORTS])},
    "structure for each": {f"port{n}": each | ANGLES | {"freq": HERTZ} for n, each in enumerate(PORTS, 1)},
    "structures beside angles": ANGLES | {f"el{n}": each for n, each in enumerate(PORTS, 1)},
    "cells of cells": ANGLES | {"freq": np.array([1e9, HERTZ]), "Eth": BY_FREQUENCY[0], "Eph": BY_FREQUENCY[1]},
}


def put_73(group, name, value):
    """As MATLAB lays out version 7.3: axes reversed, a structure as a group, a cell as references into #refs#."""
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for key, inner in value.items():
            put_73(item, key, inner)
    elif np.asarray(value).dtype == object:
        store = group.file.require_group("#refs#")
        references = [put_73(store, f"{len(store)}-{id(each)}-{name}", each).ref for each in value]
        item, kind = group.create_dataset(name, data=np.array([references]).T, dtype=h5py.ref_dtype), "cell"
    else:
        value = np.atleast_2d(value).T
        value = np.rec.fromarrays([value.real, value.imag], names="real,imag") if np.iscomplexobj(value) else value
        item, kind = group.create_dataset(name, data=value), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize("form", MATLAB)
def test_matlab_cells_and_structures(tmp_path, form, version):
    if version == 5:
        savemat(tmp_path / "a.mat", MATLAB[form])
    else:
        with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
            for name, value in MATLAB[form].items():
                put_73(file, name, value)
    array = em_sparse.load(tmp_path / "a.mat", frequency=HERTZ)
    assert array.names == ("1", "2", "3")
    assert_are_the_antennas(array)
    again = em_sparse.load(tmp_path / "a.mat", frequency=HERTZ, options=array.origin.details["options"])
    assert np.array_equal(again.patterns, array.patterns)


@pytest.mark.parametrize("settings", [{"do_compression": True}, {"format": "4"}])
def test_compressed_and_old_mat_files(tmp_path, settings):
    fields = {"E_theta": CUBE[0, ..., 0].astype(np.complex64), "E_phi": CUBE[0, ..., 1], "note": "measured"}
    savemat(tmp_path / "a.mat", fields | {"theta": THETA.astype(np.uint8), "phi": PHI * 1.0}, **settings)
    assert error_of(em_sparse.load(tmp_path / "a.mat"), 0, SITES[0]) < 1e-3


def test_a_mat_file_with_a_bad_tag_is_refused(tmp_path):
    """The type of its first numbers is one that does not exist, on which SciPy crashes."""
    savemat(tmp_path / "a.mat", {"phi": PHI * 1.0})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[176] = 200
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(InputError, match="it is damaged"):
        em_sparse.load(tmp_path / "a.mat")


def test_a_lone_text_names_a_lone_port(tmp_path):
    np.savez(tmp_path / "a.npz", name="horn ", **ANGLES, **PORTS[0])
    assert em_sparse.load(tmp_path / "a.npz").names == ("horn",)


def test_a_count_of_elements_names_no_port(tmp_path):
    savemat(tmp_path / "a.mat", MATLAB["cells"] | {"elements": 3, "name": "my array"})
    assert_are_the_antennas(em_sparse.load(tmp_path / "a.mat"))


def test_an_array_of_structures_names_its_ports(tmp_path):
    fields = {"E_theta": CUBE[..., 0], "E_phi": CUBE[..., 1], "theta": [THETA] * 3, "phi": [PHI] * 3}
    savemat(tmp_path / "a.mat", {"ports": structs(name=["A", "B2", "C"], frequency=[HERTZ] * 3, **fields)})
    array = em_sparse.load(tmp_path / "a.mat")
    assert (array.names, array.frequencies_hz) == (("A", "B2", "C"), (HERTZ,))
    assert_are_the_antennas(array)


@pytest.mark.parametrize("odd", [CUBE[1, 1:, :, 0], np.zeros(0), np.ones(5, complex)], ids=["short", "empty", "list"])
def test_a_cell_that_does_not_fit_the_others_is_named(tmp_path, odd):
    savemat(tmp_path / "a.mat", ANGLES | {"E": cells([CUBE[0, ..., 0], odd, CUBE[2, ..., 0]])})
    with pytest.raises(InputError, match=r"E\{2\}"):
        em_sparse.load(tmp_path / "a.mat")


@pytest.mark.parametrize("write", [writers.hfss_report, writers.table, writers.satimo])
def test_a_table_is_read_in_under_four_times_its_data(tmp_path, write):
    em_sparse.load(write(tmp_path / f"small{writers.FORMATS[write][0]}", 30))  # imports are no part of it
    path = write(tmp_path / f"a{writers.FORMATS[write][0]}", 1)
    tracemalloc.start()
    try:
        size, peak = em_sparse.load(path).patterns.nbytes, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * size
