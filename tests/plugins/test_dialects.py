"""The forms that each simulator's files take, and the faults that users of other readers have met in them."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import em_sparse
from em_sparse import InputError
from em_sparse.antenna.directions import Directions
from em_sparse.io.touchstone import read_touchstone
from tests import writers
from tests.support import HERTZ, change_line, dipole, dipole_array, line, volts, write_ffd
from tests.writers import AT, FFE_HEAD, MOMENT, antenna, cst_ascii, error_of, ffe_block, ludwig3, rows, save, sphere

SITES = line(2)
NEAR_AXIS = np.array([0, 12, 33]), np.array([0, 200, 95])


@pytest.mark.parametrize(
    ("total", "unit"),
    [
        ("V", "dBV"),
        ("E", "V/m"),
        ("E", "dB(V/m)"),
        ("H", "A/m"),
        ("P", "W/m^2"),
        ("Grlz", ""),
        ("Grlz", "dB"),
        ("Gain", "dBi"),
        ("Dir.", "dBi"),
        ("Dir.", ""),
    ],
)
def test_cst_scales_and_negative_decibels(tmp_path, total, unit):
    """Other readers have taken dB for linear, lost the sign, and failed on dBi, on Abs(Dir.) and on letter case."""
    path = cst_ascii(tmp_path / "a.txt", total=total, unit=unit)
    path.write_text(path.read_text(encoding="ascii").lower(), encoding="ascii")
    array = em_sparse.load(path, frequency=HERTZ)
    assert error_of(array) < 1e-4
    assert array.calibrated == (total not in ("Dir.", "Gain"))


@pytest.mark.parametrize(
    ("pair", "convert", "options"),
    [
        (("Horiz", "Verti"), ludwig3, {}),
        (("Left", "Right"), lambda field, _: writers.right_and_left(field)[:, ::-1], {}),
        (("Left", "Right"), lambda field, phi: writers.right_and_left(ludwig3(field, phi))[:, ::-1], {}),
        (("Cross", "Copol"), lambda field, phi: ludwig3(field, phi)[:, ::-1], {"copolar": "x"}),
        (("Cross", "Copol"), ludwig3, {"copolar": "y"}),
    ],
)
def test_cst_bases_on_a_grid_through_negative_theta(tmp_path, pair, convert, options):
    path = cst_ascii(tmp_path / "a.txt", pair=pair, convert=convert, grid=sphere(10, (-180, 170), (-90, 90)))
    assert error_of(em_sparse.load(path, options=options)) < 1e-4


@pytest.mark.parametrize(("pair", "option"), [(("Left", "Right"), "circular"), (("Cross", "Copol"), "copolar")])
def test_cst_bases_that_the_file_does_not_settle(tmp_path, pair, option):
    with pytest.raises(InputError, match=f"Set the option {option}"):
        em_sparse.load(cst_ascii(tmp_path / "a.txt", pair=pair, grid=sphere(30, (30, 150))))


@pytest.mark.parametrize("names", [("Elev.", "Azim.", "Azimu", "Eleva"), ("Alpha", "Epsi.", "Alpha", "Epsil")])
def test_cst_ludwig_2_grids(tmp_path, names):
    def direction(first, second):
        a, b = np.radians(first), np.radians(second)
        x, y = np.sin(b) * np.cos(a), np.sin(a)
        return np.column_stack([*((x, y) if names[0] == "Elev." else (y, x)), np.cos(a) * np.cos(b)])

    first, second = sphere(10, (-89.999, 89.999), (0, 350))
    first = np.round(first)
    inner = np.clip(first, -89.9999, 89.9999)
    along = [direction(inner + 1e-5 * d, second + 1e-3 * (1 - d)) - direction(inner, second) for d in (1, 0)]
    along = along[::-1] if names[0] == "Elev." else along
    phase = np.exp(2j * np.pi / 0.1 * direction(first, second) @ AT) * np.sqrt(1.5) / np.linalg.norm(MOMENT)
    field = np.column_stack([each @ MOMENT / np.linalg.norm(each, axis=1) * phase for each in along])
    head = "{} [deg.] {} [deg.] Abs(V)[V] Abs({})[V] Phase({})[deg.] Abs({})[V] Phase({})[deg.] Ax.Ratio[ ]"
    head = head.format(*names[:3], *names[2:], names[3])
    path = save(tmp_path / "a.txt", head, rows(first, second, 9, *writers.polar(volts(field, 0.5)), 1))
    assert error_of(em_sparse.load(path)) < 2e-3


def test_cst_names_give_port_mode_and_frequency_and_directivities_are_warned_of(tmp_path):
    for port, at in enumerate(SITES, 1):
        cst_ascii(tmp_path / f"farfield (f=2.99792458) [{port}(1)].txt", 30, at, "Dir.", "dBi")
        cst_ascii(tmp_path / f"farfield (f=5) [{port}(1)].txt", 30, (0, 0, 0), "Dir.", "dBi")
    with pytest.raises(InputError, match="Choose between them with `frequency`"):
        em_sparse.load(tmp_path)
    array = em_sparse.load(tmp_path, frequency=HERTZ)
    assert array.names == ("1", "2")
    assert error_of(array, 1, SITES[1]) < 1e-2
    assert "scales each port by a factor of its own" in array.origin.warnings[0]


def test_an_hfss_report_with_a_column_for_each_phi(tmp_path):
    theta, phis = np.arange(0, 181, 10), range(0, 360, 10)
    titles, columns = ['"Theta [deg]"'], [theta]
    for phi in phis:
        for name, values in zip(("L3X", "L3Y"), ludwig3(volts(antenna(theta, phi), 0.01), phi).T, strict=True):
            setting = f" - Freq='2997.92458MHz' Phi='{phi}deg'\""
            titles += [f'"dB(rE{name}) []{setting}', f'"ang_rad(rE{name}) [rad]{setting}']
            columns += [20 * np.log10(np.abs(values)), np.angle(values)]
    path = save(tmp_path / "a.csv", ",".join(titles), rows(*columns, separator=","))
    assert error_of(em_sparse.load(path, options={"drive": "terminal"})) < 1e-4


def test_hfss_ports_split_over_four_files_or_swept_in_one(tmp_path):
    theta, phi = sphere(15)
    (split := tmp_path / "split").mkdir()
    swept = []
    for port, at in enumerate(SITES, 1):
        field = antenna(theta, phi, at)
        swept += rows(port, theta, phi, *field.T, separator=",")
        for name, values in zip(("Theta", "Phi"), field.T, strict=True):
            for part, numbers in (("mag", np.abs(values)), ("ang_deg", np.angle(values, deg=True))):
                head = f"Phi[deg],Theta[deg],{part}(rE{name})[{'V' if part == 'mag' else 'deg'}]"
                save(split / f"p{port}_{part}_{name}.csv", head, rows(phi, theta, numbers, separator=","))
    head = "n [],Theta [deg],Phi [deg],re(rETheta) [V],im(rETheta) [V],re(rEPhi) [V],im(rEPhi) [V]"
    with pytest.raises(InputError, match=r'sweeps "n".*option port'):
        em_sparse.load(save(tmp_path / "a.csv", head, swept))
    for array in (em_sparse.load(split), em_sparse.load(tmp_path / "a.csv", options={"port": "n"})):
        assert len(array) == 2
        assert error_of(array, 1, SITES[1], scaled=True) < 1e-3


def test_hfss_metadata_and_patterns_that_disagree_on_the_frequencies(tmp_path):
    write_ffd(tmp_path / "a.ffd", dipole, frequencies=(1e9, 2e9))
    table = {"p:1": {"file_name": "a.ffd", "location": [0, 0, 0], "incident_power": {"1e9": 1}}}
    (tmp_path / "meta.json").write_text(json.dumps({"element_pattern": table}), encoding="utf-8")
    with pytest.raises(InputError, match="it holds 2 GHz, but the metadata list 1 GHz"):
        em_sparse.load(tmp_path)


def test_steering_is_in_degrees_and_new_weights_change_the_gain():
    array, toward = dipole_array(line(8)), Directions.from_degrees([30, 0], 0)
    steered = np.exp(-1j * np.pi * np.arange(8) * 0.5) / np.sqrt(8)
    gains = [np.sum(np.abs(array.combined(toward, waves)) ** 2, axis=1) for waves in (steered, np.abs(steered))]
    assert np.array(gains) == pytest.approx(np.array([[12, 0], [0, 12]]), abs=1e-6)


@pytest.mark.parametrize("configurations", [("left", "right"), ("SParameters", "SParameters")])
def test_feko_ports_are_configurations_or_repeats_of_one(tmp_path, configurations):
    blocks = [
        ffe_block(15, at if hertz == HERTZ else AT, [f"Configuration Name: {name}"], hertz)
        for hertz in (HERTZ, 1e9)
        for name, at in zip(configurations, SITES, strict=True)
    ]
    array = em_sparse.load(save(tmp_path / "a.ffe", FFE_HEAD, *blocks), options={"impedance": 200, "volts": 2})
    assert array.names == (("1", "2") if configurations[0] == configurations[1] else configurations)
    assert error_of(array, 1, SITES[1], frequency=HERTZ) < 1e-3


def test_feko_requests_must_be_chosen_between_and_a_workplane_is_undone(tmp_path):
    axes, origin = Rotation.from_euler("zyx", [20, 50, -30], degrees=True).as_matrix(), np.array([0.03, 0, -0.02])
    frame = [
        f"{key}: ({', '.join(map(str, each))})"
        for key, each in (("Origin", origin), ("U-Vector", axes[0]), ("V-Vector", axes[1]))
    ]
    local = ffe_block(
        keys=["Request Name: turned", *frame], field=lambda t, p: dipole(t, p, axes @ MOMENT, axes @ (AT - origin))
    )
    path = save(tmp_path / "a.ffe", FFE_HEAD, ffe_block(30, keys=["Request Name: coarse"]), local)
    with pytest.raises(InputError, match=r"several requests \(coarse, turned\)"):
        em_sparse.load(path)
    assert error_of(em_sparse.load(path, options={"request": "turned", "impedance": 50})) < 2e-4


def test_feko_cross_sections_are_refused(tmp_path):
    change_line(path := writers.ffe(tmp_path / "a.ffe", 90), 11, "#Result Type: RCS")
    with pytest.raises(InputError, match="radar cross-section"):
        em_sparse.load(path)


def test_grasp_sets_are_what_the_options_say(tmp_path):
    path = save(tmp_path / "a.cut", *(writers.cut_set(15, at, icomp) for at, icomp in zip(SITES, (1, 2), strict=True)))
    assert "Only the first is read" in em_sparse.load(path).origin.warnings[0]
    with pytest.raises(InputError, match="2 sets of fields, and does not say what they are"):
        em_sparse.load(path, frequency=HERTZ)
    assert error_of(em_sparse.load(path, options={"sets": "ports"}), 1, SITES[1]) < 1e-3
    for options in ({"set": 2}, {"frequencies": ["1 GHz", HERTZ]}):
        assert error_of(em_sparse.load(path, frequency=HERTZ, options=options), 0, SITES[1]) < 1e-3


def test_a_grasp_grid_with_ragged_rows_and_an_offset_centre(tmp_path):
    lines = ["++++", "1", "1 3 2 1", "2 0", "-0.9 -0.8 0.7 0.8", "33 33 1"]
    for v in np.linspace(-0.8, 0.8, 33):
        u = np.linspace(-0.8, 0.8, 33)
        inside = np.flatnonzero(np.hypot(u, v) < 0.79)
        theta, phi = np.degrees([np.arcsin(np.hypot(u, v)[inside]), np.arctan2(v, u[inside])])
        lines += [f"{inside[0] + 1 if len(inside) else 1} {len(inside)}", *rows(*ludwig3(antenna(theta, phi), phi).T)]
    array = em_sparse.load(save(tmp_path / "a.grd", lines))
    assert error_of(array, probe=NEAR_AXIS) < 1e-4
    assert not array.covers(Directions.from_degrees(56, 0)).any()


def test_grasp_nodes_at_the_pole_that_hold_the_components_of_phi_zero(tmp_path):
    path = writers.grd(tmp_path / "a.grd", icomp=1)
    for column in (1, 4, 5, 22):
        change_line(path, 10 + column, path.read_text(encoding="ascii").split("\n")[9])
    assert error_of(em_sparse.load(path)) < 1e-4


def touchstone(tmp_path, ports, comments):
    matrix = rows(*(0.01 * np.arange(ports**2).reshape(ports, ports) + 0j).T)
    return save(tmp_path / f"a.s{ports}p", "# GHz S RI", f"{HERTZ / 1e9} {matrix[0]}", matrix[1:], comments)


def test_hfss_impedance_comments_as_a_matrix_leave_no_port_at_zero_ohms(tmp_path):
    comments = ["! Port Impedance50 0 0 0 0 0", "! 0 0 60 0 0 0", "! 0 0 0 0 70 0"]
    assert read_touchstone(touchstone(tmp_path, 3, comments)).impedances[0] == pytest.approx([50, 60, 70])


def test_wrapped_gamma_comments_above_eight_ports(tmp_path):
    comments = [
        "! Gamma ! " + "0 9 " * 4,
        "! " + "0 9 " * 4,
        "! 0 9",
        "!Port Impedance" + "30 0 " * 4,
        "! " + "40 0 " * 5,
    ]
    data = read_touchstone(touchstone(tmp_path, 9, comments))
    assert data.impedances[0] == pytest.approx([30] * 4 + [40] * 5)
    assert data.s[0, 1, 2] == pytest.approx(0.11)


def test_no_wave_definition_is_guessed_for_complex_impedances(tmp_path):
    em_sparse.save_array(dipole_array(line(3), theta=[0, 90, 180], phi=[0, 180]), tmp_path / "a.h5")
    array = em_sparse.load(tmp_path / "a.h5", touchstone=touchstone(tmp_path, 3, ["! Port Impedance" + " 50 20" * 3]))
    assert array.scattering() == pytest.approx(0.01 * np.arange(9).reshape(3, 3))
    assert "does not say which waves" in array.origin.warnings[0]


@pytest.mark.parametrize(
    ("layout", "numbers"), [("Upper", "1 0 2 0 3 0\n4 0 5 0\n6 0"), ("Lower", "1 0\n2 0 4 0\n3 0 5 0 6 0")]
)
def test_triangular_matrices(tmp_path, layout, numbers):
    head = ["[Version] 2.0", "# GHz S RI", "[Number of Ports] 3", f"[Matrix Format] {layout}", "[Network Data]"]
    data = read_touchstone(save(tmp_path / "a.ts", head, f"1 {numbers}", "[End]"))
    assert data.s[0] == pytest.approx(np.array([[1, 2, 3], [2, 4, 5], [3, 5, 6]]))
