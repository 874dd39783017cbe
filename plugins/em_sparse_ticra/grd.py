"""One .grd file: text up to "++++", the kind of grid, and then each set's limits and rows, with x running fastest."""

import re
from pathlib import Path

import numpy as np

from em_sparse.plugin import (
    Basis,
    ComplexArray,
    Grid,
    Lines,
    RealArray,
    fold,
    is_number,
    on_grid,
    parse_number,
    require_within,
    split_numbers,
    to_spherical,
    unit_size,
    within,
)
from em_sparse_ticra.fields import Sets, Wanted, basis_of, make_spherical

_UV, _TRUE_VIEW, _THETA_PHI = 1, 5, 7
_SPHERICAL = (_UV, 4, _TRUE_VIEW, 6, _THETA_PHI, 9, 10)
_FREQUENCIES = re.compile(r"frequenc(?:y|ies)\s*(?:\[(\w+)\])?\s*:(.*?)([kmgt]?hz)?[\s,]*", re.IGNORECASE)


def read_grids(path: Path, wanted: Wanted) -> Sets:
    lines = Lines(path)
    sets = Sets(frequencies_hz=_frequencies(lines))
    if lines.numbers(1, "KTYPE") != [1]:
        raise lines.error("KTYPE must be 1.")
    count, icomp, ncomp, igrid = lines.numbers(4, "NSET, ICOMP, NCOMP and IGRID")
    if igrid not in _SPHERICAL:
        raise lines.error(f"IGRID {igrid:g} is not a grid of directions, so this is a near field. Export a far field.")
    basis, sets.count, samples = basis_of(icomp, ncomp, lines), lines.count(count, "the number of sets"), 0
    alike: dict[object, tuple[tuple[RealArray, RealArray, RealArray | None], list[tuple[int, int, ComplexArray]]]] = {}
    for index, centre in enumerate(lines.table(sets.count, 2, "the centres of the sets")):
        limits, line = np.reshape(lines.numbers(4, "the limits of the grid"), (2, 2)), lines.number
        *counts, ragged = lines.numbers(3, "NX, NY and KLIMIT")
        nx, ny = (lines.count(each, "a number of points") for each in counts)
        needed = wanted(index, sets.frequencies_hz)
        if not ragged and not needed:
            lines.skip(nx * ny, "the grid")
            continue
        table = None if ragged else lines.table(nx * ny, 4, "the grid").view(complex)
        require_within("samples", samples := samples + nx * ny, path, line)
        nodes, values = _ragged_rows(lines, nx, ny) if table is None else (None, table)
        if needed:
            steps = (limits[1] - limits[0]) / np.maximum([nx - 1, ny - 1], 1)
            x, y = (limits[0, axis] + steps[axis] * (centre[axis] + np.arange(n)) for axis, n in enumerate((nx, ny)))
            key = (x.tobytes(), y.tobytes(), None if nodes is None else nodes.tobytes())
            alike.setdefault(key, ((x, y, nodes), []))[1].append((index, line, values))
    lines.require_end(f"the file goes on past the {sets.count} sets that its header promises.")
    for place, members in alike.values():  # resampling costs the same for one set as for many
        values = np.stack([each for _, _, each in members], axis=1) if len(members) > 1 else members[0][2][:, None]
        with within(path, members[0][1]):
            grid, field = _gridded(int(igrid), basis, *place, values)
        for column, (index, line, _) in enumerate(members):
            sets.read[index] = grid, field[:, :, column : column + 1], line
    return sets


def _frequencies(lines: Lines) -> tuple[float, ...]:
    frequencies, size = list[float](), None
    while not (line := lines.take('the line "++++"')).lstrip('"').startswith("++++"):
        if match := _FREQUENCIES.fullmatch(line[:1000]):
            size, line = unit_size(match[1] or match[3] or "", "Hz"), match[2]
        if size is not None and all(map(is_number, fields := split_numbers(line.replace(",", ".")))):
            frequencies += [parse_number(field, lines.path, lines.number) * size for field in fields]
        else:
            size = None
    return tuple(frequencies)


def _ragged_rows(lines: Lines, nx: int, ny: int) -> tuple[RealArray, ComplexArray]:
    """With KLIMIT 1, each row of the grid says where it starts and how long it is."""
    nodes, values = [np.zeros(0)], [np.zeros((0, 2), complex)]
    for row in range(ny):
        start, count = lines.numbers(2, "the start and the length of a row")
        if count:
            first, length = lines.count(start, "the start of a row") - 1, lines.count(count, "the length of a row")
            if first + length > nx:
                raise lines.error(f"this row ends beyond the grid's {nx} points.")
            values.append(lines.table(length, 4, "the grid").view(complex))
            nodes.append(row * nx + first + np.arange(length, dtype=float))
    return np.concatenate(nodes), np.concatenate(values)


def _gridded(
    igrid: int, basis: Basis, x: RealArray, y: RealArray, nodes: RealArray | None, values: ComplexArray
) -> tuple[Grid, ComplexArray]:
    if igrid == _THETA_PHI and nodes is None:
        table = values.reshape(len(y), len(x), -1, 2)
        for row in np.flatnonzero(np.abs(y) < 1e-9) if basis == "theta-phi" else ():
            _mend_pole(table[row], x)
        return fold(y, x, make_spherical(table, x, basis))
    rows, columns = np.divmod(np.arange(len(values)) if nodes is None else nodes.astype(int), len(x))
    theta, phi = (y[rows], x[columns]) if igrid == _THETA_PHI else _angles(igrid, x[columns], y[rows])
    real = np.isfinite(theta)
    return on_grid(theta[real], phi[real], to_spherical(values[real], phi[real, None], basis))


def _mend_pole(ring: ComplexArray, phi_deg: RealArray) -> None:
    """At θ = 0 GRASP gives some nodes the components of φ = 0, whatever their own φ. So they show as repeats."""
    turn = np.abs((phi_deg[:, None] - phi_deg[:64] + 180) % 360 - 180) > 1e-6
    flat = ring.reshape(len(ring), -1)
    repeats = (np.abs(flat[:, None] - flat[:64]).max(axis=2) <= 1e-7 * np.abs(flat).max()) & turn
    if repeats.any():
        ring[:] = to_spherical(ring[repeats.sum(axis=0).argmax()][None], phi_deg[:, None], "ludwig3")


def _angles(igrid: int, x: RealArray, y: RealArray) -> tuple[RealArray, RealArray]:
    """θ and φ in degrees. θ is NaN off the sphere, and at θ = 180°, where the file does not tell its unit vectors."""
    azimuth, elevation = np.radians(x), np.radians(y)
    w = np.cos(azimuth) * np.cos(elevation)
    if igrid == _UV:
        u, v, w = x, y, np.sqrt(np.where(x**2 + y**2 < 1 + 1e-9, np.maximum(1 - x**2 - y**2, 0), np.nan))
    elif igrid == _TRUE_VIEW:
        off = np.hypot(azimuth, elevation)
        u, v, w = (
            azimuth * np.sinc(off / np.pi),
            elevation * np.sinc(off / np.pi),
            np.where(off < np.pi, np.cos(off), np.nan),
        )
    elif igrid in (4, 9):
        u, v = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
    else:
        u, v = np.sin(azimuth), np.cos(azimuth) * np.sin(elevation)
    across = (-u if igrid in (4, 5, 6) else u) + 1j * v
    at_pole = np.abs(across) < 1e-9
    theta = np.where(at_pole & (w < 0), np.nan, np.degrees(np.arctan2(np.abs(across), w)))
    return theta, np.where(at_pole, 0, np.angle(across, deg=True))
