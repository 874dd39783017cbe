"""What .cut and .grd files share: sets of fields whose square is gain, in components that a code names."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from em_sparse.plugin import Basis, ComplexArray, Grid, Lines, RealArray, to_spherical

_BASES: dict[float, Basis] = {1: "theta-phi", 2: "circular", 3: "ludwig3"}
_WITHOUT_PHASE = {4: "the axes of the polarisation ellipse", 9: "total power and a ratio"}

Wanted = Callable[[int, tuple[float, ...]], bool]
"""Whether to read the set of this index, given the frequencies that the file states."""


@dataclass
class Sets:
    """How many a file holds, and those that were read: by index, the grid, the (θ, φ, 1, 2) field and the line."""

    count: int = 0
    frequencies_hz: tuple[float, ...] = ()
    read: dict[int, tuple[Grid, ComplexArray, int]] = field(default_factory=dict)


def make_spherical(table: ComplexArray, phi_deg: RealArray, basis: Basis) -> ComplexArray:
    """A (θ, φ, set, 2) table, changed in place and piece by piece, so that it is never held twice."""
    for part in np.array_split(table, table.size // (1 << 15) + 1):
        part[:] = to_spherical(part, phi_deg[:, None], basis)
    return table


def basis_of(icomp: float, ncomp: float, lines: Lines) -> Basis:
    if ncomp != 2:
        raise lines.error(f"it has {ncomp:g} components (NCOMP), so it is a near field. A far field is needed.")
    if icomp not in _BASES:
        what = _WITHOUT_PHASE.get(int(icomp), "ratios of components" if 5 <= icomp <= 8 else "")
        cause = f"it holds {what}, with no phase of the field" if what else "its polarisation frame is not known"
        raise lines.error(f"{cause} (ICOMP {icomp:g}). Export linear, circular or theta-phi components.")
    return _BASES[icomp]
