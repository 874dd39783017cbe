"""The far field of wire currents, in free space or over a flat ground, as NEC-2 works it out."""

import hashlib
from functools import partial

import numpy as np

from em_sparse.plugin import ComplexArray, RealArray, gain_scale
from em_sparse.plugin.simulation import Job, Sampling
from em_sparse_nec.cards import Card
from em_sparse_nec.currents import Wires, current_moments
from em_sparse_nec.deck import NEC_LIGHT_SPEED, Deck

_FREE_SPACE_OHMS = 376.73
_CHUNK_ENTRIES = 1 << 19
_WORTH_KEEPING = 2e9  # products; the layouts of a search are smaller, and are seldom solved twice


def radiate(
    deck: Deck,
    wires: Wires,
    currents: ComplexArray,
    sampling: Sampling,
    frequency_hz: float,
    job: Job,
    out: ComplexArray,
) -> None:
    """Fill `out`, (θ, φ, 2, port) zeros on the sampling's grid, with the patterns of (segment, port) currents."""
    k = 2 * np.pi * frequency_hz / NEC_LIGHT_SPEED
    places, moments = current_moments(wires, k, currents)
    moments *= np.complex64(-1j * k * _FREE_SPACE_OHMS / (4 * np.pi) * gain_scale(1.0))
    rows = min(sampling.rows_needed(frequency_hz), len(sampling.grid.theta) - 1)
    places = k * (places - sampling.centre)
    key = ["nec far field", *(hashlib.sha256(each.data).hexdigest() for each in (places, moments)), rows]
    if (kept := job.recall(key)) is not None:
        field = kept["field"]
    else:
        field = _sphere_field(places, moments, rows)
        if moments.size * rows**2 > _WORTH_KEEPING:
            job.keep(key, field=field)
    reflection = partial(_reflection, deck.of_kind("GN")[-1], 2 * np.pi / k) if deck.over_ground else None
    sampling.spread(field, k, out, reflection)


def _sphere_field(places: RealArray, moments: ComplexArray, rows: int) -> ComplexArray:
    """Σ m exp(j û·r) across û, as (θ, φ, 2, port) in steps of 180°/rows. `places` are times the wavenumber."""
    axes, ports = np.flatnonzero(moments.any(axis=(0, 2))), moments.shape[2]
    columns = np.ascontiguousarray(moments[:, axes]).reshape(len(places), -1).view(np.float32)
    theta, phi = (each * np.pi / rows for each in np.divmod(np.arange((rows + 1) * rows), rows))
    vectors = np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    along_theta = np.column_stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    along_phi = np.column_stack([-np.sin(phi), np.cos(phi), 0 * phi])
    basis = np.stack([along_theta, along_phi], axis=1)[:, :, axes].astype(np.float32)
    # Opposite directions share their cosines and sines, so half of the sphere is enough.
    even, odd = np.empty((2, len(vectors), 2, 2 * ports), np.float32)
    size = max(_CHUNK_ENTRIES // len(places), 64)
    for part in (slice(start, start + size) for start in range(0, len(vectors), size)):
        turns = (vectors[part] @ places.T).astype(np.float32)
        for total, wave in ((even, np.cos), (odd, np.sin)):
            total[part] = basis[part] @ (wave(turns) @ columns).reshape(len(turns), len(axes), 2 * ports)
    cosines, sines = (each.view(np.complex64).reshape(rows + 1, rows, 2, ports) for each in (even, odd))
    opposite = (cosines - 1j * sines)[::-1]
    opposite[:, :, 1] *= -1
    return np.concatenate([cosines + 1j * sines, opposite], axis=1)


def _reflection(ground: Card, wavelength: float, theta: RealArray) -> ComplexArray:
    """Fresnel's coefficients, as (θ, 2): what becomes of each component of the field that leaves towards 180° − θ."""
    if ground[0] == 1:
        return np.tile([1 + 0j, -1], (len(theta), 1))
    # A negative conductivity is the permittivity's imaginary part itself.
    permittivity = complex(ground[4], ground[5] if ground[5] < 0 else -59.96 * wavelength * ground[5])
    cosine, root = np.cos(theta), np.sqrt(permittivity - np.sin(theta) ** 2)
    vertical = (permittivity * cosine - root) / (permittivity * cosine + root)
    return np.column_stack([vertical, (cosine - root) / (cosine + root)])
