"""What the ports see of each other, and what other terminations make of their patterns.

Waves are Kurokawa's: on a reference Z = R + jX, a = (V + Z I)/(2√R) and b = (V − Z* I)/(2√R).
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from em_sparse._types import ComplexArray
from em_sparse.errors import InputError

_WORST_CONDITION = 1e8


def active_reflection(s: ComplexArray, incident: ComplexArray) -> ComplexArray:
    """Reflection that each driven port sees while all of them transmit: (S a)_n / a_n.

    `s` is (port, port) and `incident` is (port,). An idle port has no such ratio and gives NaN.
    """
    return np.divide(s @ incident, incident, out=np.full(len(incident), np.nan, complex), where=incident != 0)


def power_surplus(s: ComplexArray, overlap: ComplexArray) -> float:
    """The largest share of its incident power by which any excitation radiates more than it is not reflected.

    This is minus the least eigenvalue of I − SᴴS − G, and is zero or less for passive data.
    """
    return float(-np.linalg.eigvalsh(np.eye(len(s)) - s.conj().T @ s - overlap)[0])


def reterminate(
    s: ComplexArray, impedances: ComplexArray, terminations: Sequence[complex | None], driven: Sequence[int]
) -> tuple[ComplexArray, ComplexArray]:
    """The network with other terminations, None being an open circuit. Those of the `driven` are their new references.

    Returns the (port, driven) matrix that takes the new incident waves to the old, by which patterns are multiplied,
    and the new (driven, driven) S matrix.
    """
    one, root = np.eye(len(s)), np.sqrt(impedances.real)[:, None]
    amps, volts = (one - s) / root, (impedances.conj()[:, None] * one + impedances[:, None] * s) / root
    is_open = np.array([load is None for load in terminations])[:, None]
    loads = np.array([load or 0 for load in terminations], complex)[:, None]
    # Row by row, the source voltage that each termination would need. Where none is driven it is zero.
    sources = np.where(is_open, amps, volts + loads * amps)
    sizes = np.where(is_open, 1, np.abs(loads) + root**2) / root
    if np.linalg.cond(sources / sizes) > _WORST_CONDITION:
        raise InputError("with these terminations the array resonates without loss, so its patterns are not defined.")
    scale = 2 * np.sqrt(loads[driven, 0].real)
    old_waves = np.linalg.solve(sources / sizes, one[:, driven] * scale / sizes)
    return old_waves, (volts - loads.conj() * amps)[driven] @ old_waves / scale[:, None]


def embedding(s: ComplexArray, radiators: Literal["currents", "voltages"]) -> ComplexArray:
    """The matrix that takes isolated patterns to approximate embedded ones.

    Each element is taken to radiate its isolated pattern in proportion to its port's current (wires, which vanish when
    open) or voltage (slots and patches, which vanish when shorted), and to have its self impedance when alone.
    """
    response = np.eye(len(s)) + (s if radiators == "voltages" else -s)
    if np.linalg.cond(response) > _WORST_CONDITION:
        raise InputError("these S-parameters describe ports that are open or shorted, which cannot be approximated.")
    return np.linalg.inv(response).diagonal()[:, None] * response
