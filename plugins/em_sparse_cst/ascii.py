"""One ASCII far field: two angles, a total, the magnitude and phase of two components, and the axial ratio."""

import re
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from em_sparse.plugin import (
    Basis,
    ComplexArray,
    Grid,
    InputError,
    Lines,
    PortPattern,
    RealArray,
    Source,
    fold,
    gain_scale,
    on_grid,
    read_text,
    rotate,
    tabulate,
    to_spherical,
    unit_size,
    wavenumber,
    within,
)

_HEADER = re.compile(
    r"(theta|elev|alpha)[^\n]{0,60}\[\s*deg[^\n]{0,80}abs\s*\([^\n]{0,400}ax\.?\s*ratio", re.IGNORECASE
)
_COLUMN = re.compile(r"([a-z][a-z.]{0,12})\s*(?:\(([^)]{0,20})\))?\s*\[([^\]]{0,20})\]")
_OHMS = 376.730313668
_WATTS = 0.5  # behind every CST result
# Ludwig 2 grids are θ-φ grids about another axis: that frame's axes, and the sign of its φ.
_FRAMES = {
    ("theta", "phi"): (np.eye(3), 1),
    ("elev", "azim"): (np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]]), 1),
    ("alpha", "epsi"): (np.array([[0.0, 0, 1], [0, -1, 0], [1, 0, 0]]), -1),
}
_QUANTITIES = {"v": "r·E", "e": "E", "h": "H", "p": "power density"}
_QUANTITIES |= {"dir": "directivity", "gain": "gain", "grlz": "realised gain"}
_COMPONENTS = {"theta": ("theta", "phi"), "elev": ("azimu", "eleva"), "alpha": ("alpha", "epsil")}


@dataclass
class Findings:
    """What the files of one array have shown. `notes` holds one warning of each kind."""

    calibrated: bool = True
    notes: dict[str, str] = field(default_factory=dict)
    unequal_levels: list[str] = field(default_factory=list)
    scales: set[str] = field(default_factory=set)
    quantity: str = ""  # of the last file
    held_hz: dict[str, list[float]] = field(default_factory=dict)  # by port


def ascii_files(source: Source, first: bool = False) -> list[Path]:
    found = (path for path in source.files(".txt", ".csv", ".dat") if _HEADER.search(read_text(path, 4096)))
    return list(islice(found, 1 if first else None))


def read_ascii(name: str, path: Path, frequency_hz: float | None, source: Source, findings: Findings) -> PortPattern:
    lines = Lines(path)
    while not _HEADER.search(header := lines.take("a header that begins with Theta [deg.]")):
        pass
    line = lines.number
    columns = [tuple(part.strip(". ") for part in each) for each in _COLUMN.findall(header.lower())]
    kinds, angles = [column[0] for column in columns[2:7]], tuple(column[0] for column in columns[:2])
    if kinds != ["abs", "abs", "phase", "abs", "phase"] or angles not in _FRAMES:
        raise lines.error("the columns must be two angles, a total, and Abs and Phase of two components.")
    if set(lines.peek() or "") <= set('- \t",;') and lines.peek():
        lines.take("the dashes")
    _, quantity, unit = columns[2]
    with within(path, line):
        directions, parts, peak = [], list[Any](), -np.inf
        for rows in lines.parts(len(columns), "the pattern"):
            directions.append(rows[:, :2].copy())
            parts.append(_amplitudes(rows[:, 3:7:2], quantity, unit) * np.exp(1j * np.radians(rows[:, 4:8:2])))
            peak = max(peak, rows[:, 2].max(initial=-np.inf))
        lines.require_end("this is not a row of the pattern.")
        if not parts:
            raise InputError("no rows follow the header.")
        values = np.concatenate(parts)
        del parts
        first, second = np.concatenate(directions).T
        del directions
        pair = columns[3][1], columns[5][1]
        findings.quantity = f"{_QUANTITIES[quantity]}{' in dB' * unit.startswith('db')}: {', '.join(pair)}"
        values = _spherical(values, pair, angles[0], first, second, source, findings)
        if quantity == "h":
            values = values[:, ::-1] * [1, -1]
        values *= _scale(path, quantity, unit, peak, frequency_hz, source, findings)
        axes, sense = _FRAMES[angles]
        grid, table = _gridded(first if angles[0] == "theta" else 90 - first, sense * second, values)
        grid, table = rotate(grid, table, axes)
    if angles[0] == "alpha":
        findings.notes["alpha"] = (
            "Alpha is taken to turn from z to x, and Epsilon from z to y. Theta and Phi are surer."
        )
    frequencies = () if frequency_hz is None else (frequency_hz,)
    return PortPattern(name=name, grid=grid, field=table, frequencies_hz=frequencies, file=path, line=line)


def _amplitudes(magnitudes: RealArray, quantity: str, unit: str) -> RealArray:
    """Linear fields, in the quantity's SI unit or its root. Gains and power densities are squares."""
    squared = quantity in ("dir", "gain", "grlz", "p")
    if not squared and quantity not in ("v", "e", "h"):
        raise InputError(f"Abs({quantity}) is not a port's far field. Export the E-pattern or the realised gain.")
    base = {"v": "v", "e": "v/m", "h": "a/m", "p": "w/m2"}.get(quantity, "")
    bare = re.sub(r"^dbi?|[()^ ]", "", unit).replace("va/", "w/").replace("²", "2")
    if (size := unit_size(bare, base) if bare and base else None if bare else 1.0) is None:
        raise InputError(f'the unit "{unit}" of Abs({quantity}) is not known.')
    if unit.startswith("db"):
        return 10 ** (magnitudes / 20) * (np.sqrt(size) if squared else size)
    if np.any(magnitudes < 0):
        raise InputError("a magnitude is negative, though the header does not say that they are in dB.")
    return np.sqrt(magnitudes * size) if squared else magnitudes * size


def _scale(
    path: Path, quantity: str, unit: str, peak: float, frequency_hz: float | None, source: Source, findings: Findings
) -> complex:
    """The factor to realised gain. Every quantity but V is taken at the reference distance, and has its phase."""
    distance = 1.0 if quantity == "v" else source.number("distance") or 1.0
    delay = 1 if quantity == "v" or frequency_hz is None else np.exp(1j * wavenumber(frequency_hz) * distance)
    findings.scales.add(quantity)
    if len(findings.scales) > 1:
        raise InputError(f"the files hold {' and '.join(sorted(findings.scales))}. Export one quantity for all ports.")
    if quantity in ("dir", "gain") or abs(peak - (not unit.startswith("db"))) < 1e-9:
        findings.calibrated = False
        what = {"dir": "directivity", "gain": "gain"}.get(quantity, "a pattern normalised to its peak")
        findings.unequal_levels.append(
            f"{path.name} holds {what}, which scales each port by a factor of its own. The excitations are wrong by"
            " as much as those factors differ. Export the E-pattern or the realised gain, not normalised."
        )
    if quantity in ("dir", "gain", "grlz"):
        return complex(delay)
    volts = {"h": _OHMS, "p": np.sqrt(2 * _OHMS)}.get(quantity, 1.0) * distance
    return complex(volts * gain_scale(_WATTS) * delay)


def _spherical(
    values: ComplexArray,
    pair: tuple[str, str],
    grid: str,
    first: RealArray,
    second: RealArray,
    source: Source,
    findings: Findings,
) -> ComplexArray:
    """The θ and φ components in the grid's own frame."""
    basis: Basis = "theta-phi"
    if pair == ("left", "right"):
        ludwig3 = grid == "theta" and _is_ludwig3(values, first, second, source, findings)
        values, basis = values[:, ::-1], "circular" if ludwig3 else "circular-theta-phi"
    elif pair == ("cross", "copol") and grid == "theta":
        if (copolar := source.choice("copolar", "x", "y", "theta", "phi")) is None:
            raise InputError(
                'it does not say which way Copol points. Set the option copolar to "x", "y", "theta" or "phi".'
            )
        values = values[:, ::-1] if copolar in ("x", "theta") else values
        basis = "ludwig3" if copolar in ("x", "y") else "theta-phi"
    elif pair == ("horiz", "verti") and grid == "theta":
        basis = "ludwig3"
    elif pair != _COMPONENTS[grid]:
        raise InputError(f"the components {' and '.join(pair)} are not read on this grid. Export Theta and Phi.")
    values = to_spherical(values, second, basis)
    return values if grid == "theta" else values[:, ::-1] * [-1, 1] if grid == "elev" else -values


def _is_ludwig3(values: ComplexArray, theta: RealArray, phi: RealArray, source: Source, findings: Findings) -> bool:
    """The two circular exports share a header. At θ = 0 Ludwig 3 components are the same for every φ; others turn."""
    if stated := source.choice("circular", "ludwig3", "spherical"):
        return stated == "ludwig3"
    pole, turn = values[theta == 0], np.exp(1j * np.radians(phi[theta == 0]))
    if len(pole) and np.abs(pole).max() > 0.01 * np.abs(values).max():
        steady, turning = (
            np.abs(each - each[0]).max() < 0.02 * np.abs(pole).max()
            for each in (pole, pole * np.column_stack([turn.conj(), turn]))
        )
        if steady != turning:
            kind = "Ludwig 3" if steady else "spherical"
            findings.notes["circular"] = f"The field at θ = 0 shows that Left and Right are made of {kind} components."
            return bool(steady)
    raise InputError(
        'Left and Right may be made of spherical or of Ludwig 3 components. Set the option circular to "spherical" or'
        ' "ludwig3", as the plot was.'
    )


def _gridded(theta: RealArray, phi: RealArray, values: ComplexArray) -> tuple[Grid, ComplexArray]:
    if len(np.unique(phi)) == 2:  # a polar plot lists each pole once
        return on_grid(theta, phi, values[:, None])
    return fold(*tabulate(theta, phi, values[:, None]))
