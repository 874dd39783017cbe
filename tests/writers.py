"""One antenna, written in every text format by code that shares nothing with the readers.

It is a tilted, elliptically polarised dipole off the origin, so that a swapped, mirrored or conjugated reading shows.
"""

import numpy as np

from em_sparse.antenna.directions import Directions
from tests.support import ETA, HERTZ, WAVELENGTH, dipole, volts, write_ffd

MOMENT, AT = (1, 0.4j, -0.7), (0.02, -0.01, 0.015)
PROBE = np.array([0, 12, 33, 71, 90, 141, 178]), np.array([0, 200, 12, 95, 250, 359, 120])


def antenna(theta, phi, at=AT):
    return dipole(theta, phi, MOMENT, at)


def error_of(array, port=0, at=AT, probe=PROBE, scaled=False, frequency=None):
    """The largest error of a port's field. If `scaled`, once a complex factor is taken out."""
    found = array.fields(Directions.from_degrees(*probe), frequency)[:, :, port]
    expected = antenna(*probe, at)
    return np.abs(found * (np.vdot(found, expected) / np.vdot(found, found) if scaled else 1) - expected).max()


def ludwig3(field, phi):
    cosine, sine = np.cos(np.radians(phi)), np.sin(np.radians(phi))
    return np.stack([field[..., 0] * cosine - field[..., 1] * sine, field[..., 0] * sine + field[..., 1] * cosine], -1)


def right_and_left(pair):
    return np.stack([pair[..., 0] + 1j * pair[..., 1], pair[..., 0] - 1j * pair[..., 1]], -1) / np.sqrt(2)


def sphere(step, theta=(0, 180), phi=(0, 360)):
    """Flat lists of θ and φ, with θ running fastest."""
    return [each.ravel() for each in np.meshgrid(*(np.arange(a, b + step / 2, step) for a, b in (theta, phi)))]


def rows(*columns, separator=" "):
    parts = [part for each in columns for part in ((each.real, each.imag) if np.iscomplexobj(each) else (each,))]
    form = separator.join(["%.8e"] * len(parts))
    return [form % tuple(row) for row in np.column_stack(np.broadcast_arrays(*parts)).tolist()]


def polar(field, db=False):
    sizes = 20 * np.log10(np.abs(field) + 1e-30) if db else np.abs(field)
    return sizes[:, 0], np.angle(field[:, 0], deg=True), sizes[:, 1], np.angle(field[:, 1], deg=True)


def save(path, *lines):
    flat = [line for each in lines for line in ([each] if isinstance(each, str) else each)]
    path.write_text("\n".join(flat) + "\n", encoding="utf-8")
    return path


def ffd(path, step=10, at=AT):
    grid = {"theta": (0, 180, round(180 / step) + 1), "phi": (0, 360, round(360 / step) + 1)}
    return write_ffd(path, lambda theta, phi: volts(antenna(theta, phi, at), 1), **grid)


def hfss_report(path, step=10, at=AT):
    theta, phi = sphere(step, phi=(-180, 180))
    field = volts(antenna(theta, phi, at), 1)
    head = '"Freq [GHz]","Phi [deg]","Theta [deg]","re(rEPhi) [mV]","im(rEPhi) [mV]"'
    head += ',"re(rETheta) [uv]","im(rETheta) [uv]"'
    return save(path, head, rows(HERTZ / 1e9, phi, theta, field[:, 1] * 1e3, field[:, 0] * 1e6, separator=","))


def hfss_fields(path, step=10, at=AT):
    theta, phi = sphere(step)
    field = volts(antenna(theta, phi, at), 1)
    variation = "\"Freq='2.99792458GHz', w='3mm'\""
    lines = [
        f"{variation},{p:.9f},{t:.9f},{abs(b):.8e} {np.angle(b):.8f},{abs(a):.8e} {np.angle(a):.8f}"
        for t, p, (a, b) in zip(np.radians(theta), np.radians(phi), field, strict=True)
    ]
    return save(path, "Variation, Phi(rad), Theta(rad), rEphi(mag ang),rEtheta(mag ang)", lines)


def ffs(path, step=10, at=AT):
    theta, phi = sphere(step)
    field = volts(antenna(theta, phi, at), 0.5)
    head = ["// a source", "3.0", "Farfield", "1", "0 0 0", "0 0 1", "1 0 0", "0.5", "0.5", "0.5", f"{HERTZ}"]
    return save(path, head, f"{len(set(phi))} {len(set(theta))}", rows(phi, theta, *field.T))


def cst_ascii(path, step=10, at=AT, total="V", unit="V", pair=("Theta", "Phi"), convert=None, grid=None):
    """`convert(field, phi)` gives the two components. Every quantity but V carries the phase of 1 m."""
    theta, phi = grid or sphere(step, phi=(0, 360 - step))
    field = antenna(theta, phi, at) * (1 if total == "V" else np.exp(-2j * np.pi / WAVELENGTH))
    field = volts(field, 0.5) if total in ("V", "E", "H", "P") else field
    field = {"H": field[:, ::-1] * [-1, 1] / ETA, "P": field / np.sqrt(2 * ETA)}.get(total, field)
    columns = list(polar(convert(field, phi) if convert else field, db=unit.startswith("dB")))
    if total not in ("V", "E", "H") and not unit.startswith("dB"):
        columns[::2] = [each**2 for each in columns[::2]]
    head = f"Theta [deg.]  Phi   [deg.]  Abs({total:4})[{unit:6}]  "
    head += "".join(f"Abs({name:5})[{unit:6}]  Phase({name:5})[deg.]  " for name in pair) + "Ax.Ratio[dB    ]"
    return save(path, head, "-" * 150, rows(theta, phi, np.maximum(columns[0], columns[2]), *columns, 40))


def ffe_block(step=10, at=AT, keys=(), hertz=HERTZ, field=None):
    """For a source of 1 V behind 50 ohms."""
    theta, phi = sphere(step)
    values = volts(antenna(theta, phi, at) if field is None else field(theta, phi), 1 / 400)
    head = [
        *keys,
        f"Frequency: {hertz:.8E}",
        "Coordinate System: Spherical",
        f"No. of Theta Samples: {len(set(theta))}",
    ]
    head += [f"No. of Phi Samples: {len(set(phi))}", "Result Type: Gain", "No. of Header Lines: 1"]
    head += ['  "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Theta)""Gain(Phi)""Gain(Total)"']
    return ["", *(f"#{line}" for line in head), *rows(theta, phi, *values.T, 1.0, 1.0, 1.0)]


FFE_HEAD = ["##File Type: Far Field", "##File Format: 8", "** A comment"]


def ffe(path, step=10, at=AT):
    return save(path, FFE_HEAD, ffe_block(step, at, ["Configuration Name: Port1", "Request Name: FarField1"]))


def grasp_components(theta, phi, icomp, at=AT):
    field = antenna(theta, phi, at)
    return field if icomp == 1 else ludwig3(field, phi) if icomp == 3 else right_and_left(ludwig3(field, phi))


def cut_set(step=10, at=AT, icomp=3):
    theta, lines = np.arange(-180, 180 + step / 2, step), []
    for phi in np.arange(0, 180 - step / 2, step):
        lines += ["Field data in cuts", f"-180.0 {step:.10f} {len(theta)} {phi:.10f} {icomp} 1 2"]
        lines += rows(*grasp_components(theta, phi, icomp, at).T)
    return lines


def cut(path, step=10, at=AT):
    return save(path, cut_set(step, at))


def grd(path, step=10, at=AT, icomp=2):
    phi, theta = sphere(step, (0, 360), (0, 180))
    head = ["Field data in grid", "FREQUENCIES [GHz]:", f" {HERTZ / 1e9:.10E}", "++++", "1", f"1 {icomp} 2 7", "0 0"]
    head += ["0.0 0.0 360.0 180.0", f"{len(set(phi))} {len(set(theta))} 0"]
    return save(path, head, rows(*grasp_components(theta, phi, icomp, at).T))


def mirrored(theta, phi, at=AT):
    """As ranges write it: (−θ, φ) holds the components at (θ, φ + 180°), and θ = 0 goes with the negative side."""
    return antenna(np.abs(theta), np.where(theta <= 0, phi + 180, phi), at)


def nsi(path, step=10, at=AT):
    theta, phi = sphere(step, (-180, 180), (-180, 180))
    columns = polar(mirrored(theta, phi, at), db=True)
    head = ["Far-field amplitude, Eprincipal: Linear, Tau = 0.000  deg", "Normalization: None", "NSI2000 V4.13.45"]
    head += ["   Coordinate system: Th-Phi; Polarization: L2 Eth-Eph, Auto Tau: Off", "1   2.99792458  GHz  Phi axis"]
    title = "Theta(deg)  Phi(deg)    Amp     Phase    {}-pol Data starts on next line:"
    return save(
        path,
        head,
        title.format("P"),
        rows(theta, phi, *columns[:2]),
        "",
        title.format("X"),
        rows(theta, phi, *columns[2:]),
    )


def satimo(path, step=10, at=AT):
    theta, phi = sphere(step, (-180, 180), (0, 180 - step))
    field = mirrored(theta, phi, at)
    titles = [f"E({name}). {part} part" for name in ("Phi", "Theta") for part in ("Real", "Imaginary")]
    head = ["2", "Frequency (MHz)\t2997.92458", "", "\t".join(["Phi", "Theta", *titles, "Gain . dB"])]
    gain = 10 * np.log10(np.sum(np.abs(field) ** 2, axis=1))
    return save(path, head, rows(np.radians(phi), np.radians(theta), field[:, 1], field[:, 0], gain, separator="\t"))


def table(path, step=10, at=AT):
    theta, phi = sphere(step, phi=(0, 360 - step))
    head = "Theta [deg],Phi [deg],Etheta [dB],Etheta phase [deg],Ephi [dB],Ephi phase [deg]"
    return save(path, head, rows(theta, phi, *polar(antenna(theta, phi, at), db=True), separator=","))


# Each writer's suffix, the adapter that reads it, and the options that give it an absolute level.
FORMATS = {
    ffd: (".ffd", "hfss", {"drive": "modal"}),
    hfss_report: (".csv", "hfss", {"drive": "modal"}),
    hfss_fields: (".csv", "hfss", {"drive": "modal"}),
    ffs: (".ffs", "cst", {}),
    cst_ascii: (".txt", "cst", {}),
    ffe: (".ffe", "feko", {"impedance": 50}),
    cut: (".cut", "ticra", {}),
    grd: (".grd", "ticra", {}),
    nsi: (".txt", "nsi", {"level": "realized-gain"}),
    satimo: (".txt", "satimo", {}),
    table: (".csv", "table", {"level": "realized-gain"}),
}
