"""What openEMS writes: nf2ff's HDF5 files in both layouts, and the voltages and currents of lumped ports."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from em_sparse.plugin import (
    ComplexArray,
    InputError,
    Origin,
    Piece,
    PortPattern,
    Reading,
    RealArray,
    Source,
    fold,
    gain_scale,
    identify,
    natural_key,
    open_hdf5,
    position_phase,
    read_dataset,
    read_ports,
    read_text,
    wavenumber,
)

DEFAULT_OHMS = 50.0

_VOLTAGE_FILE = re.compile(r"(.*port_)ut(_?(\d+))")
_STRAY_WAVE = 0.1  # an idle port on the right impedance has next to no incident wave


@dataclass(frozen=True, eq=False)
class FarField:
    """`volts` is r·E as (θ, φ, frequency, 2), at the level of the pulse's spectrum."""

    theta_deg: RealArray
    phi_deg: RealArray
    frequencies_hz: tuple[float, ...]
    volts: ComplexArray


def read_far_field(path: Path) -> FarField:
    with open_hdf5(path) as file:
        if "nf2ff" not in file:
            raise InputError("it holds no far field. Give the file that nf2ff wrote, not a dump of the near field.")
        theta, phi, radius = (
            read_dataset(file, f"Mesh/{name}", "f", 1).astype(float) for name in ("theta", "phi", "r")
        )
        attributes = file["nf2ff"].attrs
        frequencies = np.atleast_1d(attributes["Frequency"]).astype(float)
        if any(np.any(np.asarray(attributes.get(name, 1)) != 1) for name in ("Eps_r", "Mue_r")):
            raise InputError("its far field is that within a dielectric or magnetic medium, not in free space.")
        if len(radius) != 1 or not all(np.isfinite(each).all() and len(each) for each in (theta, phi, frequencies)):
            raise InputError("it needs one radius, and finite angles and frequencies.")
        if not 0 < radius[0] < np.inf or frequencies.min() <= 0:
            raise InputError("its radius and its frequencies must be above zero.")
        blocks = []
        for index, frequency_hz in enumerate(frequencies):
            parts = [_component(file, f"nf2ff/{name}/FD/f{index}") for name in ("E_theta", "E_phi")]
            if any(part.shape != (len(theta), len(phi)) or not np.isfinite(part).all() for part in parts):
                raise InputError(f"field {index} is not {len(theta)} θ by {len(phi)} φ finite values.")
            # The field is that at the radius, with exp(−jkr)/r in it. The stored directivity is not used: old versions
            # got it wrong for a radius other than 1 m.
            blocks.append(np.stack(parts, axis=-1) * radius[0] * np.exp(1j * wavenumber(frequency_hz) * radius[0]))
    # Angles and frequencies are stored in single precision.
    theta_deg, phi_deg = np.degrees(theta).round(4), np.degrees(phi).round(4)
    return FarField(theta_deg, phi_deg, tuple(float(f"{each:.7g}") for each in frequencies), np.stack(blocks, axis=2))


def _component(file: Any, name: str) -> ComplexArray:
    """As (θ, φ). The two layouts differ in the order of their axes, and only the names tell them apart."""
    if name in file:
        return read_dataset(file, name, "c", 2)
    real, imaginary = (read_dataset(file, f"{name}_{part}", "f", 2) for part in ("real", "imag"))
    if real.shape != imaginary.shape or not np.isfinite(imaginary).all():
        raise InputError(f'the real and imaginary parts of "{name}" do not match, or are not finite.')
    return (real + 1j * imaginary).T


def spectrum(path: Path, frequencies_hz: Sequence[float]) -> ComplexArray:
    """A probe's one-sided spectrum, scaled as openEMS scales that of a field."""
    rows = [line for line in read_text(path).split("\n") if line.strip() and not line.startswith("%")]
    try:
        table = np.loadtxt(rows, usecols=(0, 1), ndmin=2) if rows else np.zeros((0, 2))
    except ValueError as error:
        raise InputError(f"this is not a probe's table of times and values: {error}", path) from None
    if len(table) < 2 or not np.isfinite(table).all():
        raise InputError("the probe holds no signal, or one that is not finite. The solution was unstable.", path)
    times, values = table.T
    return 2 * (times[1] - times[0]) * np.exp(-2j * np.pi * np.outer(frequencies_hz, times)) @ values


def port_waves(
    probes: Sequence[tuple[Path, Path]], ohms: RealArray, frequencies_hz: Sequence[float]
) -> tuple[ComplexArray, ComplexArray]:
    """The incident and the reflected waves as (frequency, port), from each port's voltage and current files."""
    volts, amps = (np.column_stack([spectrum(pair[side], frequencies_hz) for pair in probes]) for side in (0, 1))
    return (volts + ohms * amps) / np.sqrt(8 * ohms), (volts - ohms * amps) / np.sqrt(8 * ohms)


def far_field_files(source: Source) -> list[Path]:
    """Those given, those in the given folder, or else those in its subfolders, since each port has a run of its own."""
    found = list(filter(_is_far_field, source.files(".h5", ".hdf5")))
    if not found and len(source.paths) == 1 and source.paths[0].is_dir():
        found = list(filter(_is_far_field, source.paths[0].glob("*/*.h5")))
    return sorted(found, key=lambda path: natural_key(str(path)))


def _is_far_field(path: Path) -> bool:
    try:
        with open_hdf5(path) as file:
            return "nf2ff" in file and "Mesh" in file
    except InputError:
        return False


def read_patterns(source: Source) -> Reading:
    """A file for each port. Its level and the S matrix come from the ports' probes, if they lie beside it."""
    pieces = identify(source, far_field_files(source) or source.paths)
    files = [piece.path for piece in pieces]
    centre, ohms = _centre(source), source.number("impedance") or DEFAULT_OHMS
    fields = [read_far_field(path) for path in files]
    probes = [_probes(path.parent) for path in files]
    measured = all(probes) and len({path.parent for path in files}) == len(files)
    waves, warnings = list[tuple[ComplexArray, ComplexArray]](), []
    names = [piece.port for piece in pieces]
    if measured:
        for own, field in zip(probes, fields, strict=True):
            waves.append(port_waves(list(own.values()), np.array(ohms), field.frequencies_hz))
        sizes = [np.sort(np.abs(incident).max(axis=0)) for incident, _ in waves]
        if not all(size[-1] for size in sizes):
            raise InputError("the ports' probes beside it hold only zeros.", files[0])
        driven = [int(np.argmax(np.abs(incident).max(axis=0))) for incident, _ in waves]
        alone = not any(len(size) > 1 and size[-2] > _STRAY_WAVE * size[-1] for size in sizes)
        if not alone and len(files) > 1:
            cause = f"more than one port has an incident wave on {ohms:g} ohms. Excite one port in each run, and give"
            raise InputError(f"{cause} the ports' resistance with the option `impedance`.", files[0])
        names = [list(own)[port] for own, port in zip(probes, driven, strict=True)] if alone else names
        if "impedance" not in source.options:
            warnings.append(f"The ports are taken to be {ohms:g} ohms. If they are not, set the option `impedance`.")
    elif len(files) > 1:
        warnings.append(
            "The ports' voltage and current files do not lie beside each far field. The level is unknown, and every"
            " port is taken to have had the same incident wave."
        )
    if len(files) > 1 and "centre" not in source.options:
        warnings.append("nf2ff does not store its phase centre. It is taken to be the origin in every file.")

    def part(piece: Piece) -> Iterator[PortPattern]:
        field = fields[index := files.index(piece.path)]
        grid, volts = fold(field.theta_deg, field.phi_deg, field.volts)
        volts *= position_phase(grid, field.frequencies_hz, centre)
        if measured:
            incident = waves[index][0]
            level = incident[:, driven[index]] if alone else np.linalg.norm(incident, axis=1)
            volts *= gain_scale(1.0) / level[:, None]
        hertz = piece.frequencies(field.frequencies_hz)
        piece.note(list(filter(source.needs, hertz)), "r·E: θ, φ")
        yield PortPattern(name=piece.port, grid=grid, field=volts, frequencies_hz=hertz, file=piece.path)

    pieces = [replace(piece, port=name) for piece, name in zip(pieces, names, strict=True)]
    array = read_ports(pieces, part, calibrated=measured)
    complete = len(array) == len(files) and all(
        set(own) == set(names) and list(own) == list(probes[0]) for own in probes
    )
    if measured and alone and complete:
        columns = [b[:, driven] / a[:, [own]] for (a, b), own in zip(waves, driven, strict=True)]
        s = np.stack([s[np.argsort(f.frequencies_hz)] for s, f in zip(columns, fields, strict=True)], axis=2)
        array = replace(array, s=s, impedances=np.full(s.shape[:2], ohms + 0j))
    return Reading(replace(array, origin=Origin("openems", tuple(files), {}, tuple(warnings))))


def _probes(folder: Path) -> dict[str, tuple[Path, Path]]:
    """The voltage and the current file of each lumped port, by its number."""
    probes = {}
    for path in sorted(folder.glob("*port_ut*"), key=lambda each: natural_key(each.name)):
        if (match := _VOLTAGE_FILE.fullmatch(path.name)) and (current := folder / f"{match[1]}it{match[2]}").is_file():
            probes[match[1].removesuffix("port_") + match[3]] = (path, current)
    return probes


def _centre(source: Source) -> RealArray:
    try:
        centre = np.array(source.options.get("centre", [0, 0, 0]), float).reshape(3)
    except (TypeError, ValueError):
        centre = np.full(3, np.nan)
    if not np.isfinite(centre).all():
        raise source.option_error("centre", "must be [x, y, z] in metres.")
    return centre
