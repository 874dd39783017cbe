"""Elements as glyphs: a disc that faces along the normal, a pin on that normal, and a bar along the electric field."""

from dataclasses import dataclass, replace

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.antenna.array import Array
from em_sparse.antenna.directions import Directions, sphere_quadrature
from em_sparse.view.scene.parts import Copies, Part, frames_along, lathe
from em_sparse.view.style import INK

_Profile = list[tuple[float, float]]

_DISC: _Profile = [(0, -0.1), (1, -0.1), (1, -0.1), (1, 0.1), (1, 0.1), (0, 0.1)]
_PIN = [(0.2, 0.1), (0.0, 1.9)]
_BALL = [(0.8 * np.sin(angle), -0.8 * np.cos(angle)) for angle in np.linspace(0, np.pi, 9)]
_BAR: _Profile = [(0, -1.15), (0.14, -1.15), (0.14, -1.15), (0.14, 1.15), (0.14, 1.15), (0, 1.15)]
_LEAST_ONE_SIDED = 0.15  # the length of a pattern's mean direction: 0 for a dipole, 0.5 for a Huygens source
_ROUND = 0.3  # the minor axis of a polarisation ellipse is drawn from this share of the major one
_BLOCK = 128


@dataclass(frozen=True, eq=False)
class Bearings:
    """For each of `ports`, its unit normal, or zero if it has none; and (port, 2, 3) the axes of its polarisation
    ellipse, the major one of length 1. They are zero if it is unknown."""

    ports: IndexArray
    normals: RealArray
    ellipses: RealArray


def bearings_of(array: Array, ports: IndexArray, frequency_hz: float | None) -> Bearings:
    """A model states its normals. For imported data, the normal is the direction round which a port's power lies.

    The polarisation is that of the port's own field along its normal, or else where it is strongest.
    """
    if array.frames is not None:
        normals = looks = array.frames[ports, 2]
    else:
        directions, shares = sphere_quadrature(24)
        if not array.full_sphere:
            directions = array.own_directions[:: len(array.own_directions) // 500 + 1]
            shares = np.zeros(len(directions))  # part of a sphere does not tell which way a port faces
        power = np.sum(np.abs(array.fields(directions, frequency_hz, ports)) ** 2, axis=1)
        means = (power.T * shares) @ directions.vectors / np.maximum(shares @ power, 1e-300)[:, None]
        lengths = np.linalg.norm(means, axis=1, keepdims=True)
        normals = np.where(lengths > _LEAST_ONE_SIDED, means / np.maximum(lengths, 1e-300), 0)
        looks = np.where(lengths > _LEAST_ONE_SIDED, normals, directions.vectors[np.argmax(power, axis=0)])
    fields = np.zeros((len(ports), 3), complex)
    for start in range(0, len(ports) if array.polarized else 0, _BLOCK):
        block = slice(start, start + _BLOCK)
        along = Directions.from_vectors(looks[block])
        fields[block] = np.einsum("pcp,pcx->px", array.fields(along, frequency_hz, ports[block]), along.basis())
    return Bearings(ports, normals, _ellipses(fields))


def _ellipses(fields: ComplexArray) -> RealArray:
    """At the instant at which E·E is real and positive, Re E is the major axis and Im E the minor one."""
    turned = fields * np.exp(-0.5j * np.angle(np.sum(fields**2, axis=1, keepdims=True)))
    major = np.linalg.norm(turned.real, axis=1)[:, None, None]
    known = major > 1e-6 * major.max(initial=0) + 1e-12
    return np.where(known, np.stack([turned.real, turned.imag], axis=1) / np.maximum(major, 1e-300), 0)


def glyph_parts(
    name: str,
    bearings: Bearings,
    positions: RealArray,
    radii: RealArray,
    colouring: str | RealArray,
    *,
    marked: bool = True,
) -> list[Part]:
    """Glyphs for the ports whose radius is not zero, in one colour or by their phases in degrees.

    `radii` and the phases follow `bearings.ports`. A port with no normal is a ball. Unless `marked`, there is neither
    pin nor bar.
    """
    sides = 20 if len(radii) < 1000 else 8
    colour, phases = (colouring, None) if isinstance(colouring, str) else (None, colouring)

    def part(label: str, profile: _Profile, sides: int, axes: RealArray, shade: str | None) -> Part:
        lengths = np.linalg.norm(axes, axis=1)
        own = np.flatnonzero((radii > 0) & (lengths > _ROUND))
        frames = frames_along(axes[own] / lengths[own, None]) * radii[own, None, None]
        frames[:, 2] *= lengths[own, None]
        ports = bearings.ports[own]
        copies = Copies(ports, positions[ports], frames, None if phases is None or shade else phases[own])
        return Part(label, *lathe(profile, sides), shade, copies=copies)

    upright = np.where(bearings.normals.any(axis=1, keepdims=True), 0.0, [0, 0, 1])
    parts = [
        part(name, _DISC, sides, bearings.normals, colour),
        part(f"{name} (no normal)", _BALL, sides, upright, colour),
    ]
    if marked:
        parts.append(part(f"{name}: normals", _PIN, 8, bearings.normals, colour))
        for label, axes in zip(("polarisation", "minor axis"), bearings.ellipses.transpose(1, 0, 2), strict=True):
            parts.append(part(f"{name}: {label}", _BAR, 6, axes, INK))
    return [
        replace(each, legend=name if colour and number < 2 else "")
        for number, each in enumerate(parts)
        if each.copies and len(each.copies.ports)
    ]
