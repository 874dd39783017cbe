"""Measured data as they come, and the map that reads general-purpose files."""

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import em_sparse
from em_sparse import InputError
from em_sparse.antenna.directions import Directions
from tests.support import HERTZ, chebyshev_db, line, problem, unit_vectors
from tests.writers import antenna, error_of, ludwig3, mirrored, nsi, polar, right_and_left, rows, save, sphere

SITES = line(3)
THETA, PHI = np.arange(0, 181, 10), np.arange(0, 360, 15)
CUBE = np.stack([antenna(THETA[:, None], PHI, at) for at in SITES])  # port, θ, φ, component


def assert_are_the_antennas(array, within=1e-3, **keywords):
    assert max(error_of(array, port, at, **keywords) for port, at in enumerate(SITES)) < within


def csv(path, header, *columns):
    return save(path, header, [row.replace("nan", "") for row in rows(*columns, separator=",")])


def long_table(path, header, convert, theta=None, phi=None):
    if theta is None:
        theta, phi = sphere(10, phi=(0, 350))
    blocks = [
        rows(port + 1, theta, phi, *convert(antenna(theta, phi, at), phi), separator=",")
        for port, at in enumerate(SITES)
    ]
    return save(path, header, *blocks[::-1])


@pytest.mark.parametrize(
    ("header", "convert"),
    [
        ("port,theta,phi,Re(Etheta),Im(Etheta),Re(Ephi),Im(Ephi)", lambda field, _: field.T),
        ("Element,θ (°),φ (°),Eφ real,Eφ imag,Eθ real,Eθ imag", lambda field, _: field.T[::-1]),
        ("ch,Theta,Phi,MagTheta,PhaseTheta,MagPhi,PhasePhi", lambda field, _: polar(field)),
        ("port,theta_deg,phi_deg,gain_theta,phase_theta,gain_phi,phase_phi", lambda field, _: polar(field, db=True)),
        ("# port,th,ph,co_re,co_im,cross_re,cross_im", lambda field, phi: ludwig3(field, phi).T),
        ("port,theta,phi,RHCP re,RHCP im,LHCP re,LHCP im", lambda field, phi: right_and_left(ludwig3(field, phi)).T),
    ],
)
def test_the_map_of_a_long_table_is_guessed_and_shown(tmp_path, header, convert):
    array = em_sparse.load(long_table(tmp_path / "a.csv", header, convert))
    assert_are_the_antennas(array)
    assert (array.names, array.calibrated, len(array.origin.warnings)) == (("1", "2", "3"), False, 1)
    assert "The map was guessed" in array.origin.warnings[0]
    again = em_sparse.load(tmp_path / "a.csv", options=array.origin.details["options"])
    assert np.array_equal(again.patterns, array.patterns)
    assert not again.origin.warnings


def test_a_table_without_a_header_in_another_time_convention_is_read_through_its_map(tmp_path):
    path = long_table(tmp_path / "a.txt", "", lambda field, _: field.conj().T)
    with pytest.raises(InputError, match=r'"A", "B".* do not show which are the angles'):
        em_sparse.load(path)
    fields = {"e_theta": {"real": "D", "imag": "E"}, "e_phi": {"real": "F", "imag": "G"}}
    options = {"port": "A", "theta": "B", "phi": "C", "time_convention": "-jwt"} | fields
    assert_are_the_antennas(em_sparse.load(path, options=options))


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("theta,phi,re,im", ([0, 1, 2], 0, 1, 1), "degrees or radians. Set the option angle_unit"),
        ("theta,phi,mag,phase", ([0, 10, 20], 0, 1, [0, 1, 2]), "phase_deg = .* or phase_rad"),
        ("theta,phi,level,phase [deg]", ([0, 10, 20], 0, 3, 0), "may be in dB or not"),
        ("freq,theta,re,im", (2.4, [0, 10, 20], 1, 1), "frequency_unit"),
        ("theta,H re,H im,V re,V im", ([0, 10, 20], 1, 1, 1, 1), "may be ports, polarisations"),
        ("run,theta,re,im", ([1, 1, 2, 2], [0, 10, 0, 10], [1, 2, 3, 4], 0), "repeat a direction.*`port`"),
        ("theta,Eth re,Eth im,Eph re", ([0, 10, 20], 1, 1, 1), "has no imaginary part"),
        ("theta,re1,im1,re2", ([0, 10, 20], 1, 1, 1), "has only one of real and imag"),
    ],
)
def test_what_is_in_doubt_names_the_setting_that_decides_it(tmp_path, header, columns, message):
    with pytest.raises(InputError, match=message):
        em_sparse.load(csv(tmp_path / "a.csv", header, *columns))


def test_decibels_are_not_taken_for_magnitudes_even_on_request(tmp_path):
    path = csv(tmp_path / "a.csv", "theta,amp,phase", [0, 10, 20], [0, -3, -9], [0, 40, 80])
    assert np.abs(em_sparse.load(path).patterns[0, :, 0, 0, 0]) == pytest.approx(10 ** (np.array([0, -3, -9]) / 20))
    with pytest.raises(InputError, match="negative values"):
        em_sparse.load(path, options={"field": {"magnitude": "amp", "phase_deg": "phase"}})


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.create_group("range").update(variables)


SAVERS = {
    "a.mat": lambda path, variables: savemat(path, {"data": variables}),
    "v73.mat": save_mat73,
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("form", ["axes", "mesh", "list", "flat"])
def test_arrays_in_any_order_of_axes(tmp_path, name, form):
    theta, phi = np.meshgrid(THETA, PHI)
    cube = np.stack(
        [CUBE.transpose(3, 2, 0, 1) * scale for scale in (5, 1)], axis=1
    )  # component, frequency, φ, port, θ
    angles = {"theta": np.radians(THETA), "phi": np.radians(PHI)}
    if form == "mesh":
        angles = {"theta_deg": theta, "phi_deg": phi}
    elif form != "axes":
        cube = cube.swapaxes(2, 3).reshape(2, 2, 3, -1)
        angles = {"theta": theta.ravel(), "phi": phi.ravel()} if form == "list" else angles
    SAVERS[name](tmp_path / name, angles | {"freq": np.array([1e9, HERTZ]), "Gtheta": cube[0], "Gphi": cube[1]})
    array = em_sparse.load(tmp_path / name, frequency=HERTZ)
    assert array.frequencies_hz == (HERTZ,)
    assert_are_the_antennas(array)


def test_axes_of_equal_length_must_be_named(tmp_path):
    theta, phi = np.linspace(0, 180, 25), np.linspace(0, 360, 25)
    cube = np.stack([antenna(theta[:, None], phi, at) for at in SITES])
    np.savez(tmp_path / "a.npz", theta=theta, phi=phi, e_theta=cube[..., 0], e_phi=cube[..., 1])
    with pytest.raises(InputError, match=r'may be \["port", "theta", "phi"\] or \["port", "phi", "theta"\].*`axes`'):
        em_sparse.load(tmp_path / "a.npz")
    assert_are_the_antennas(em_sparse.load(tmp_path / "a.npz", options={"axes": ["port", "theta", "phi"]}))


@pytest.mark.parametrize(("ports", "axes"), [(0, ["theta", "phi"]), (slice(None), ["port", "theta", "phi"])])
def test_an_axis_of_two_components_is_not_taken_for_ports(tmp_path, ports, axes):
    np.savez(tmp_path / "a.npz", theta=THETA, phi=PHI, patterns=CUBE[ports])
    with pytest.raises(InputError, match=r'"phi", "component"\].*`axes`'):
        em_sparse.load(tmp_path / "a.npz")
    array = em_sparse.load(tmp_path / "a.npz", options={"axes": [*axes, "component"]})
    assert error_of(array, len(array) - 1, SITES[len(array) - 1]) < 1e-3


def test_components_go_by_their_names_and_elevation_is_not_theta(tmp_path):
    """Other tools have swapped the components, and turned the beam, of an HDF5 pattern."""
    variables = {"E_phi": CUBE[..., 1], "E_theta": CUBE[..., 0], "azimuth": PHI, "elevation": 90 - THETA}
    save_hdf5(tmp_path / "a.h5", variables | {"names": np.array([b"x1", b"x2", b"x10"])})
    array = em_sparse.load(tmp_path / "a.h5")
    assert array.names == ("x1", "x2", "x10")
    assert_are_the_antennas(array)


def test_a_spreadsheet_with_a_title_a_row_of_units_and_complex_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in (["Frequency: 2997.92458 MHz"], [], ["Theta", "Phi", "Etheta", "Ephi"], ["rad", "rad", "V", "V"]):
        sheet.append(row)
    for theta, phi in zip(*sphere(15), strict=True):
        sheet.append(
            [np.radians(theta), np.radians(phi), *(f"{x.real:.8f}{x.imag:+.8f}i" for x in antenna(theta, phi))]
        )
    book.save(tmp_path / "a.xlsx")
    array = em_sparse.load(tmp_path / "a.xlsx")
    assert array.frequencies_hz == pytest.approx([HERTZ])
    assert error_of(array) < 1e-3


def test_no_file_runs_code_or_pulls_in_another(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.savez(tmp_path / "a.npz", theta=THETA, field=np.array([Trap()], object))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["theta"] = THETA
        file.create_dataset("field", THETA.shape, complex, external=[(str(tmp_path / "a.npz"), 0, 16 * len(THETA))])
    for name, message in (("a.npz", "do not show which are the fields"), ("a.h5", "bytes from another file")):
        with pytest.raises(InputError, match=message):
            em_sparse.load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def line_cut(angles, count=16, seed=0):
    """Elements with unequal gains and phases and a broad pattern, as (angle, port)."""
    errors = np.random.default_rng(seed).uniform([[-0.3], [-3]], [[0.3], [3]], (2, count))
    return np.exp(2j * np.pi / 0.1 * unit_vectors(angles, 0) @ line(count).T + errors[0] + 1j * errors[1])


@pytest.mark.parametrize("drift", [0, 0.3, np.pi])
def test_a_cut_with_gaps_and_a_drifting_reference_gives_the_chebyshev_array(tmp_path, drift):
    random = np.random.default_rng(1)
    angles = np.arange(-91, 92, 0.746)
    values = 1e-7 * line_cut(angles) * np.exp(1j * random.uniform(-drift, drift, (len(angles), 1)))
    values[2:-2][random.random(len(angles) - 4) < 0.4] = np.nan
    values[2:-2][random.random((len(angles) - 4, 16)) < 0.05] = np.nan
    header = ",".join(["angle", *(f"{part}{port:02d}" for port in range(16) for part in ("re", "im"))])
    array = em_sparse.load(csv(tmp_path / "a.csv", header, angles, *values.T))
    assert (array.polarized, array.positions, array.frequencies_hz) == (False, None, ())
    assert any("seems to drift" in text for text in array.origin.warnings) == bool(drift)

    masks = [{"v": 0, "u": span, "floating": True} for span in ((-1, -0.2), (0.2, 1))]
    design = em_sparse.synthesize(array, problem("sidelobes", *masks, polarization=None))
    fine = np.degrees(np.arcsin(np.r_[0, np.linspace(0.2, 1, 400), -np.linspace(0.2, 1, 400)]))
    true_levels = 20 * np.log10(np.abs(line_cut(fine) @ design.excitations[0]))
    assert true_levels[1:].max() - true_levels[0] == pytest.approx(chebyshev_db(16, 0.2), abs=0.2)
    assert design.summary["beams"][0]["realized_gain_dbi"] is None


def test_a_wide_gap_is_not_filled_unless_asked(tmp_path):
    angles = np.r_[-60:10, 25:61]
    path = csv(tmp_path / "a.csv", "theta,re1,im1,re2,im2", angles, *line_cut(angles, 2).T)
    inside = Directions.from_degrees(17, 0)
    assert not em_sparse.load(path).covers(inside).any()
    assert em_sparse.load(path, options={"max_gap": 20}).fields(inside)[0, 0] == pytest.approx(
        line_cut(17, 2), abs=1e-3
    )


def level_error(array):
    """That of the three ports together, which no phase reference changes."""
    theta, phi, weights = np.array([3, 33, 71, 141]), np.array([200, 12, 95, 359]), np.array([1, 0.5j, -0.8])
    expected = np.stack([antenna(theta, phi, at) for at in SITES], -1) @ weights
    return np.abs(np.abs(array.combined(Directions.from_degrees(theta, phi), weights)) - np.abs(expected)).max()


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("drift", [0, np.pi])
def test_a_sphere_with_holes_or_on_no_grid(tmp_path, scattered, drift):
    random = np.random.default_rng(2)
    theta, phi = sphere(5, (5, 175), (0, 355))
    kept = random.random(len(theta)) > 0.02
    theta, phi = np.r_[0, theta[kept], 180], np.r_[0, phi[kept], 0]  # each pole once
    if scattered:
        theta, phi = np.degrees(np.arccos(np.linspace(-1, 1, 1500))), np.arange(1500) * 137.50776 % 360
    turn = np.exp(1j * random.uniform(-drift, drift, len(theta)))
    header = "port,theta,phi,Etheta re,Etheta im,Ephi re,Ephi im"
    array = em_sparse.load(long_table(tmp_path / "a.csv", header, lambda field, _: field.T * turn, theta, phi))
    assert array.full_sphere
    assert level_error(array) < 5e-3
    assert any("seems to drift" in text for text in array.origin.warnings) == bool(drift)


@pytest.mark.parametrize("convention", [antenna, mirrored])
@pytest.mark.parametrize("start", [-180, -175])
def test_great_circles_in_either_convention_for_negative_theta(tmp_path, convention, start):
    theta, phi = sphere(10, (start, -start), (0, 170))
    field = convention(theta, phi)
    both = em_sparse.load(csv(tmp_path / "a.csv", "theta,phi,Eth re,Eth im,Eph re,Eph im", theta, phi, *field.T))
    assert error_of(both) < 1e-3
    alone = em_sparse.load(csv(tmp_path / "b.csv", "theta,phi,re,im", theta, phi, field[:, 0]))
    probe = np.array([12, 33, 71]), np.array([175, 185, 356])
    assert alone.fields(Directions.from_degrees(*probe))[:, 0, 0] == pytest.approx(antenna(*probe)[:, 0], abs=2e-3)


def test_magnitudes_can_be_inspected_and_stored_but_not_synthesised(tmp_path):
    theta, phi = sphere(5)
    gain = 10 * np.log10(1.5 * np.sin(np.radians(theta)) ** 2 + 1e-12)
    em_sparse.save_array(
        em_sparse.load(csv(tmp_path / "a.csv", "theta,phi,Gain [dBi]", theta, phi, gain)), tmp_path / "a.h5"
    )
    array = em_sparse.load(tmp_path / "a.h5")
    assert em_sparse.inspect(array)["ports"][0]["peak_directivity_dbi"] == pytest.approx(1.761, abs=1e-3)
    with pytest.raises(InputError, match="no phase"):
        em_sparse.synthesize(array, problem("gain", theta=90))


def test_nsi_listings_that_are_each_normalised_are_warned_of(tmp_path):
    for port in "12":
        path = nsi(tmp_path / f"{port}.txt", 30)
        path.write_text(path.read_text(encoding="utf-8").replace(": None", ": Peak (Global)"), encoding="utf-8")
    assert "normalised to its own peak" in em_sparse.load(tmp_path).origin.warnings[0]


def test_each_column_has_its_own_unit_in_any_brackets(tmp_path):
    path = csv(tmp_path / "a.csv", "theta,re［mV］,im\xa0(uV)", [0, 10, 20], 1, 1000)
    assert em_sparse.load(path).patterns[0, :, 0, 0, 0] == pytest.approx([1e-3 + 1e-3j] * 3)


def test_a_spreadsheets_error_in_the_first_cell_is_no_comment(tmp_path):
    with pytest.raises(InputError, match='line 3: "#DIV/0!" is not a number'):
        em_sparse.load(save(tmp_path / "a.csv", "theta,re,im", "0,1,1", "#DIV/0!,1,1", "20,1,1", "30,1,1"))
