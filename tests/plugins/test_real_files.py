"""Every real pattern and Touchstone file gives its reference values, or is refused for a reason that is true of it."""

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from em_sparse.antenna.directions import Directions
from em_sparse.io.table import read_tables
from em_sparse.io.touchstone import read_touchstone
from em_sparse_hfss.traces import traces
from tests.support import volts

GRASP = "grasp-cut/graspfile/example_GRASP_10-0-1_spherical_"
NOT_PATTERNS = (
    "SOURCES.tsv",
    "feko-excitation/*/*",
    "grasp-exi/*/*",
    "hfss-sources/*/*",
    "nec-deck/*/*",
    "*/*/eep.json",
)


def directivity(*dbi, within=0.002):
    def check(array):
        assert [port["peak_directivity_dbi"] for port in em_sparse.inspect(array)["ports"]][
            : len(dbi)
        ] == pytest.approx(dbi, abs=within)

    return check


def peak(db, watts=None):
    """The highest |F|² among the first frequency's samples. With `watts`, F is first scaled from 1 V behind 50 ohms."""

    def check(array):
        highest = np.sum(np.abs(array.patterns[0]) ** 2, axis=2).max() * (1 if watts is None else 1 / 400 / watts)
        assert 10 * np.log10(highest) == pytest.approx(db, abs=1e-4)

    return check


def sample(theta, phi, component, value, watts=None, within=1e-5):
    def check(array):
        field = array.fields(Directions.from_degrees(theta, phi), next(iter(array.frequencies_hz), None))[
            0, component, 0
        ]
        assert (field if watts is None else volts(field, watts)) == pytest.approx(value, rel=within)

    return check


def hertz(first, count=1):
    def check(array):
        assert (array.frequencies_hz[0], len(array.frequencies_hz)) == (pytest.approx(first, rel=1e-4), count)

    return check


def nsi_horn(array):
    upper = Directions.from_degrees(np.arange(0.25, 90, 0.5)[:, None], np.arange(0, 360, 2))
    power = np.sum(np.abs(array.fields(upper)) ** 2, axis=(1, 2))
    assert 10 * np.log10(2 * power.max() / np.average(power, weights=np.sin(upper.theta))) == pytest.approx(
        18.618, abs=0.01
    )
    assert array.interpolation_error() < 0.01


def strongest_at(theta, phi):
    def check(array):
        power = np.sum(np.abs(array.patterns[array.frequency_index(147.5e6)]) ** 2, axis=(2, 3))
        assert array.grid.directions[power.argmax()].vectors == pytest.approx(
            Directions.from_degrees(theta, phi).vectors
        )

    return check


# The references are by the trapezoid rule, which at 5 degrees misses up to 0.012 dB.
READ = {
    "cst-ffs/memacs*/CircWG_origin.ffs": [hertz(1e9, 6), directivity(6.750, within=0.01)],
    "cst-ffs/memacs*/CircWG_shift.ffs": [sample(0, 0, 0, -7.54864 + 9.34462j, 0.5), directivity(6.984, within=0.01)],
    "cst-txt/*/*": [directivity(6.750, within=0.01)],
    "feko-ffe/*/Dip45.ffe": [hertz(1e9), directivity(2.1753, within=0.005), peak(2.17132, 4.83903e-3)],
    "feko-ffe/*/Dip45sector.ffe": [peak(2.17132, 4.83903e-3)],
    "feko-ffe/*/patch.ffe": [directivity(8.8732, within=0.012), peak(8.80556, 17.8732e-3)],
    "feko-ffe/*/strip_dipole.ffe": [hertz(299792458), peak(2.09924, 7.05406e-3)],
    "feko-ffe/*/bow_tie*": [hertz(299792458), peak(2.23273, 2.21623e-3)],
    **{
        f"{GRASP}{kind}_farfield.cut": [peak(39.2812), sample(0, 0, 0, -90.934702 + 14.332430j)]
        for kind in ("polar_thetaphi", "polar_linear", "polar_circular", "conical_thetaphi")
    },
    "grasp-cut/*/horn_lens.cut": [peak(27.3845)],
    "grasp-cut/*/FFcut_1freq.cut": [peak(11.8797), directivity(11.8797, within=0.01)],
    "grasp-cut/*/FFcut_[ls]*": [peak(6.7013)],
    "grasp-grd/*/FF_*": [hertz(1e9, 11), peak(6.7013)],
    "grasp-grd/*/FFfeed*": [hertz(1e9), peak(11.1035)],
    "hdf5/*/nf2ff.h5": [hertz(2.372e9)],
    "hfss-ffd/freespacemind*/*": [hertz(3.15e9, 5)],
    "hfss-ffd/*/test.ffd": [sample(0, 0, 0, -0.537509 + 1.024488j, 1)],
    "hfss-ffd/*/eep_1.ffd": [hertz(9e8), directivity(6.798)],
    "hfss-ffd/*/dipole_findep.ffd": [directivity(2.219)],
    "measured/*/antSample.mat": [directivity(8.144, 8.953, 8.314, 8.281), sample(90, 0, 0, 0.211956 - 0.440600j)],
    "measured/*/MS_AntPattern_User.mat": [hertz(2.5e9, 11), directivity(10 * np.log10(6.0914))],
    # The sample at θ = 0 belongs with the negative side, which is φ = 180°.
    "measured/nsi*/*": [
        hertz(18e9),
        sample(0, 180, 0, 10 ** (-0.043 / 20) * np.exp(1j * np.radians(161.740))),
        nsi_horn,
    ],
    "nec-out/*/12-el.nout": [strongest_at(90, 90)],
    "nec-out/*/diphalf.nout": [hertz(298e6)],
    "nec-out/*/t2.nout": [lambda array: np.testing.assert_equal(array.grid.shape, (1, 1))],
}
SETS = {  # the whole array, and the files that it is made of
    "cst-ffs/salmi-11port-5ghz": ("*.ffs", 11, 1, 4.401),
    "hfss-ffd/sligar-patches-3p5ghz": ("*", 64, 0, 6.613),
}
REFUSED = {
    f"{GRASP}polar_linearxpd*": "ratios of components, with no phase",
    f"{GRASP}polar_majorminor*": "polarisation ellipse, with no phase",
    f"{GRASP}polar_power*": "total power .* no phase",
    f"{GRASP}*nearfield.cut": "near field",
    "grasp-grd/*/square_aperture.grd": "near field",
    "hfss-csv/*/*": "scattered from an incident wave",
    "hfss-ffd/*/eep.txt": r"is missing \(1 of 16 files found",
    "hfss-metadata/*/*.json": r"is missing \(0 of 40",
    "hfss-metadata/*/*.xml": r"is missing \(0 of 4 ",
}
NETWORKS = {  # ports, points, first frequency, impedance of port 1, S21; None where no reference is given
    "ORNL*.s4p": (4, 1, 55e6, 50, 0.0049704 + 0.0021066j),
    "WEST*.s4p": (4, 8, 44e6, 46.6, -0.0038791 + 0.0006123j),
    "ntwk.s32p": (32, 3, 0, 50, 1.39e-5),
    "hfss_19.2.s10p": (10, 11, 3.6e9, 268.9578, -0.0456369 - 0.2455587j),
    "hfss_19.2.s8p": (8, 3, 45e6, 30.0546 - 0.0447j, 2.91e-5 - 1.14e-5j),
    "ansys_terminal_data.s4p": (4, 2, 0, 51 + 1j, 0.0011044),
    "ansys.ts": (3, 1, 0, 1, 0.0003934),
    "Agilent_E5071B.s4p": (4, 205, 500e6, 75, -0.0016742 - 0.0016691j),
    "RS_ZNB8.s4p": (4, 1001, 40e6, 50, -0.0007347 + 0.0052048j),
    "cst_example_6ports_V2.ts": (6, 1001, 0, 15.063, 4.5e-6),
}
BESIDE_PATTERNS = ("cst-ffs/*/*.s11p", "hfss-metadata/*/*.s*p")
REACTIVE = "touchstone/*/test_multiport.*"


def matches(shared, pattern):
    found = sorted((shared / "real").glob(pattern))
    assert found, f"nothing matches {pattern}"
    return found


def test_no_real_file_is_left_out(shared):
    patterns = [*NOT_PATTERNS, *READ, *REFUSED, *BESIDE_PATTERNS, REACTIVE]
    patterns += [f"touchstone/*/{name}" for name in NETWORKS] + [f"{name}/{each[0]}" for name, each in SETS.items()]
    covered = {path for pattern in patterns for path in matches(shared, pattern)}
    assert {path for path in (shared / "real").rglob("*") if path.is_file()} == covered


@pytest.mark.parametrize("pattern", READ)
def test_patterns_give_their_reference_values(shared, pattern):
    for path in matches(shared, pattern):
        array = em_sparse.load(path)
        for check in READ[pattern]:
            check(array)


@pytest.mark.parametrize("folder", SETS)
def test_whole_arrays(shared, folder):
    _, ports, port, dbi = SETS[folder]
    array = em_sparse.load(shared / "real" / folder)
    power = np.sum(np.abs(array.patterns[0, ..., port]) ** 2, axis=2).max() / array.overlap(None, np.array([port])).real
    assert (len(array), 10 * np.log10(power.item())) == (ports, pytest.approx(dbi, abs=0.002))


@pytest.mark.parametrize("pattern", REFUSED)
def test_the_rest_are_refused_with_the_reason(shared, pattern):
    for path in matches(shared, pattern):
        with pytest.raises(InputError, match=REFUSED[pattern]):
            em_sparse.load(path)


def test_files_that_hold_no_patterns_are_not_taken_for_them(shared):
    for path in (path for pattern in NOT_PATTERNS for path in matches(shared, pattern)):
        with pytest.raises(InputError) as caught:
            em_sparse.load(path)
        assert caught.value.__cause__ is None


@pytest.mark.parametrize("name", NETWORKS)
def test_networks_give_their_reference_values(shared, name):
    ports, points, first_hz, ohms, s21 = NETWORKS[name]
    data = read_touchstone(*matches(shared, f"touchstone/*/{name}"))
    assert data.s.shape == (points, ports, ports)
    assert (data.frequencies_hz[0], data.impedances[0, 0]) == pytest.approx((first_hz, ohms), abs=1e-4)
    assert data.s[0, 1, 0] == pytest.approx(s21, abs=1e-7)


def test_networks_beside_patterns_are_nearly_passive_and_reactive_ports_are_refused(shared):
    for path in (path for pattern in BESIDE_PATTERNS for path in matches(shared, pattern)):
        s = read_touchstone(path).s
        assert s.shape[1] == int(path.suffix[2:-1])
        assert np.linalg.norm(s, 2, axis=(1, 2)).max() < 1.02
    for path in matches(shared, REACTIVE):
        with pytest.raises(InputError, match="no positive real part"):
            read_touchstone(path)


def difference(array, reference, frequency=None, scaled=False):
    directions = array.own_directions
    found, expected = array.fields(directions, frequency), reference.fields(directions, frequency)
    return np.abs(found * (np.linalg.norm(expected) / np.linalg.norm(found) if scaled else 1) - expected).max()


def test_csts_nine_exports_of_one_field_equal_its_source_file(shared):
    reference = em_sparse.load(*matches(shared, "cst-ffs/*/CircWG_origin.ffs"), frequency=1e9)
    for path in matches(shared, "cst-txt/*/*"):
        array = em_sparse.load(path, frequency=1e9)
        assert array.calibrated == ("Dir." not in path.read_text(encoding="ascii")[:80])
        assert volts(difference(array, reference, scaled=not array.calibrated), 0.5) < 0.01, path.name


@pytest.mark.parametrize(
    ("reference", "others"),
    [
        ("grasp-cut/*/FFcut_spherical.cut", "grasp-cut/*/FFcut_ludwig3.cut"),
        ("grasp-cut/*/FFcut_spherical.cut", "grasp-grd/*/FF_*"),
        ("grasp-grd/*/FFfeedRH_PhTh.grd", "grasp-grd/*/FFfeedRH_*"),
        (f"{GRASP}polar_thetaphi_farfield.cut", f"{GRASP}polar_linear_farfield.cut"),
        (f"{GRASP}polar_thetaphi_farfield.cut", f"{GRASP}polar_circular_farfield.cut"),
    ],
)
def test_grasps_exports_of_one_field_agree_across_bases_grids_and_formats(shared, reference, others):
    first = em_sparse.load(*matches(shared, reference), frequency=1e9, options={"set": 1})
    for path in matches(shared, others):
        assert difference(em_sparse.load(path, frequency=1e9, options={"set": 1}), first) < 1e-3, path.name


def test_the_last_set_of_a_cut_file_is_the_last_frequency_of_the_grid_file(shared):
    options = {"frequencies": np.linspace(1e9, 1.5e9, 11).tolist()}
    cuts = em_sparse.load(*matches(shared, "grasp-cut/*/FFcut_ludwig3.cut"), frequency=1.5e9, options=options)
    assert difference(em_sparse.load(*matches(shared, "grasp-grd/*/FF_phth*"), frequency=1.5e9), cuts) < 1e-6


@pytest.mark.parametrize(
    ("name", "millivolts", "volts_theta"), [("1.000", -41.9272, 971.440e-9), ("1.125", -55.0960, 10.5877e-6)]
)
def test_the_units_of_the_scattering_reports_are_read_by_column(shared, name, millivolts, volts_theta):
    table = read_tables(*matches(shared, f"hfss-csv/*/*{name}*"))[0]
    first = {trace.component: trace.values[0] for trace in traces(table) if trace.part == "re"}
    assert first == pytest.approx({"phi": millivolts * 1e-3, "theta": volts_theta}, rel=1e-5)
