"""The text that NSI2000 and Satimo ranges export. Each file is of one port."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from em_sparse.plugin import (
    ComplexArray,
    InputError,
    Lines,
    Piece,
    Reading,
    RealArray,
    Samples,
    Source,
    identify,
    in_blocks,
    is_number,
    on_one_cut,
    parse_number,
    read_tables,
    read_text,
    rows_by,
    to_spherical,
    unit_size,
)
from em_sparse_measured.settings import measured_array

_NSI_TABLE = re.compile(r"(.*?)\bamp\b.*\b([px])-pol data starts", re.IGNORECASE)
_NSI_BEAM = re.compile(r"^\d+\s+([\d.,]+)\s+([kmg]?hz)\b", re.IGNORECASE | re.MULTILINE)
_SATIMO_MARK = re.compile(r"E\s?\(\s?phi\s?\)[ .]{0,4}real", re.IGNORECASE)
_SATIMO_COLUMNS = ("phi", "theta", "ethetareal", "ethetaimag", "ephireal", "ephiimag")


def nsi_files(source: Source) -> list[Path]:
    starts = {path: read_text(path, 1 << 14).lower() for path in source.files(".txt", ".asc", ".dat")}
    return [path for path, start in starts.items() if "nsi2000" in start or "-pol data starts" in start]


def satimo_files(source: Source) -> list[Path]:
    return [path for path in source.files(".txt", ".csv", ".dat") if _SATIMO_MARK.search(read_text(path, 4096))]


def _given(source: Source) -> list[Path]:
    return [path for path in source.paths if path.is_file()]


def read_nsi(source: Source) -> Reading:
    pieces = identify(source, nsi_files(source) or _given(source), is_cut=_nsi_is_cut)
    listings = [_nsi_listing(piece) for piece in pieces]
    notes = []
    if len(listings) > 1 and (scaled := [part.file for part, normalised, _ in listings if normalised]):
        notes.append(
            f"{scaled[0].name} is normalised to its own peak, which scales each port by a factor of its own. The"
            " excitations are wrong by as much as those factors differ. Export with the normalisation off."
        )
    polarized = all(both for _, _, both in listings)
    if not polarized and any(both for _, _, both in listings):
        raise InputError("some files hold both polarisations, and some hold one.", source.paths[0])
    parts = [part for part, _, _ in listings]
    del listings
    return Reading(measured_array(parts, source, notes, polarized=polarized))


def _nsi_is_cut(path: Path) -> bool:
    part = _nsi_listing(identify(Source(paths=(path,)), [path])[0])[0]
    return on_one_cut(part.theta_deg, part.phi_deg)


def _nsi_listing(piece: Piece) -> tuple[Samples, bool, bool]:
    """The samples, whether they are normalised, and whether they hold both polarisations."""
    path = piece.path
    lines, prose, tables, first_line = Lines(path), [], dict[str, RealArray](), 0
    for line in lines:
        if not (match := _NSI_TABLE.match(line[:200])):
            if tables:
                raise lines.error("this is not a row of the pattern.")
            prose.append(line[:500])
            continue
        if not re.fullmatch(r"\W*theta\s*\(deg\)\W+phi\s*\(deg\)\W*", match[1].lower()):
            raise lines.error("the angles must be Theta(deg) and Phi(deg). List the far field in the Th-Phi system.")
        if match[2].lower() in tables:
            raise lines.error("this is a second beam. Export one beam to each file.")
        first_line = first_line or lines.number
        rows = map(_with_complex_field, lines.parts(4, "angles, amplitude and phase"))
        tables[match[2].lower()] = np.concatenate([np.zeros((0, 4)), *rows])
    if not len(principal := tables.get("p", np.zeros((0, 4)))):
        raise InputError('it has no table under "P-pol Data starts on next line".', path)
    text = "\n".join(prose)
    if re.match(r"near-field", text, re.IGNORECASE):
        raise InputError("it lists a near field. Transform it, and list the far field.", path, 1)
    counts = re.findall(r"#pts\s*=\s*([0-9]{1,9})", text)[:2]
    if len(counts) == 2 and len(principal) < (promised := int(counts[0]) * int(counts[1])):
        raise InputError(f"it holds {len(principal)} of the {promised} rows that it promises.", path, first_line)
    both, (theta, phi) = "x" in tables, principal[:, :2].T.copy()
    values = np.zeros((len(theta), 2, 1), complex)
    del principal
    for key in list(tables):
        table = tables.pop(key)
        if not (np.array_equal(table[:, 0], theta) and np.array_equal(table[:, 1], phi)):
            table = _in_order(table, theta, phi, path, first_line)
        values[:, "px".index(key), 0] = table[:, 2:].view(complex)[:, 0]
        del table
    if both:
        _make_spherical(values, phi, text, path)
    beams = _NSI_BEAM.findall(text)
    stated = [parse_number(x.replace(",", "."), path, None) * (unit_size(unit, "Hz") or 1) for x, unit in beams[:2]]
    stated = stated if len(stated) == 1 else []
    hertz = piece.frequencies(stated)
    piece.source.require_held(stated, path)
    piece.fixed_angle("theta", theta, first_line)
    piece.fixed_angle("phi", phi, first_line)
    piece.note(hertz, "level in dB and phase: principal" + ", cross" * both)
    samples = Samples(
        names=(piece.port,),
        frequency_hz=next(iter(hertz), None),
        theta_deg=theta,
        phi_deg=phi,
        values=values,
        file=path,
        line=first_line,
    )
    return samples, bool(re.search(r"normalization:\s*peak", text, re.IGNORECASE)), both


def _with_complex_field(rows: RealArray) -> RealArray:
    """The real and imaginary parts take the place of decibels and degrees."""
    field = 10 ** (rows[:, 2] / 20) * np.exp(1j * np.radians(rows[:, 3]))
    return np.column_stack([rows[:, :2], field.real, field.imag])


def _in_order(table: RealArray, theta: RealArray, phi: RealArray, path: Path, line: int) -> RealArray:
    """The second table, in the order of the first."""
    if len(table) == len(theta):
        table = table[np.lexsort(table[:, :2].T)[np.argsort(np.lexsort([theta, phi]))]]
    if not np.array_equal(table[:, :2].T, [theta, phi]):
        raise InputError("its two tables do not hold the same directions. It may have been cut short.", path, line)
    return table


def _make_spherical(values: ComplexArray, phi: RealArray, text: str, path: Path) -> None:
    """The principal component is Eθ or Ludwig 3 x, turned by Tau towards the other."""
    stated = re.search(r"polarization:\s*([^,\n]*)", text, re.IGNORECASE)
    tau = re.search(r"eprincipal:\s*linear[\s,;]*tau\s*=\s*([-+]?\d{1,3}(?:[.,]\d*)?)", text, re.IGNORECASE)
    basis = stated[1].lower() if stated else ""
    if tau is None or not re.search(r"eth\W*eph|l3|ludwig\W*3", basis):
        raise InputError("its polarisation must be linear, and either Eth-Eph or Ludwig 3. List it again so.", path)
    turn = float(tau[1].replace(",", "."))
    for rows in in_blocks(len(phi)):
        values[rows, :, 0] = to_spherical(values[rows, :, 0], (0 if "eth" in basis else phi[rows]) - turn, "ludwig3")


def read_satimo(source: Source) -> Reading:
    pieces = identify(source, satimo_files(source) or _given(source), is_cut=_satimo_is_cut)
    parts = [part for piece in pieces for part in _satimo_parts(piece)]
    return Reading(measured_array(parts, source, [], calibrated=True))


def _satimo_is_cut(path: Path) -> bool:
    parts = _satimo_parts(identify(Source(paths=(path,)), [path])[0])
    return all(on_one_cut(part.theta_deg, part.phi_deg) for part in parts)


def _satimo_parts(piece: Piece) -> Iterator[Samples]:
    """The fields are the square root of gain, and the angles are radians unless their titles say otherwise."""
    path, source, held = piece.path, piece.source, []
    for table in read_tables(path):
        titles = [re.sub(r"[^a-z]", "", title.lower()) for title in table.header]
        found = {
            key: next((i for i, title in enumerate(titles) if title.startswith(key)), -1)
            for key in (*_SATIMO_COLUMNS, "freq")
        }
        columns = {key: table.columns[index] for key, index in found.items() if index >= 0}
        if not columns.keys() >= set(_SATIMO_COLUMNS) or any(
            c.dtype.kind != "f" or c.ndim > 1 for c in columns.values()
        ):
            cause = "it needs numbers under Phi, Theta, and the real and imaginary parts of E(Phi) and E(Theta)."
            raise InputError(cause, path, table.line)
        in_degrees = "deg" in titles[found["theta"]] or max(np.abs(columns[key]).max() for key in ("theta", "phi")) > 7
        theta, phi = (x if in_degrees else np.degrees(x, out=x) for x in (columns["theta"], columns["phi"]))
        stated = _satimo_frequency(" ".join(table.title), path)
        hertz = np.broadcast_to(stated or 0.0, len(theta))
        if "freq" in columns:
            unit = re.search(r"[kmg]?hz", titles[found["freq"]])
            hertz = columns["freq"] * ((unit and unit_size(unit[0], "Hz")) or 1)
        settled = piece.frequencies([float(each) for each in np.unique(hertz) if each > 0], table.line)
        piece.fixed_angle("theta", theta, table.line)
        piece.fixed_angle("phi", phi, table.line)
        piece.note(list(filter(source.needs, settled)), "root of realised gain: θ, φ")
        groups: Any = rows_by(hertz) if hertz.min() != hertz.max() else [((hertz[0],), slice(None))]
        for (frequency,), rows in groups:
            held += [float(frequency)] if frequency else []
            if not frequency or source.needs(frequency):
                values = np.empty((len(theta[rows]), 2, 1), complex)
                for index, key in enumerate(_SATIMO_COLUMNS[2:]):
                    values.view(float).reshape(-1, 4)[:, index] = columns[key][rows]
                yield Samples(
                    names=(piece.port,),
                    frequency_hz=float(frequency) or next(iter(settled), None),
                    theta_deg=theta[rows],
                    phi_deg=phi[rows],
                    values=values,
                    file=path,
                    line=table.line,
                )
    source.require_held(held, path)


def _satimo_frequency(title: str, path: Path) -> float | None:
    """The number and its unit may stand in either order. The first line only counts the header's lines."""
    unit = re.search(r"(?<![a-z])[kmg]?hz\b", title, re.IGNORECASE)
    numbers = [each for each in re.findall(r"[\d.]+(?:[eE][-+]?\d+)?", title.replace(",", ".")) if is_number(each)]
    if unit is None or not numbers:
        return None
    return parse_number(numbers[-1], path, None) * (unit_size(unit[0], "Hz") or 1)
