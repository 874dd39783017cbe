"""What the ports see of each other."""

import numpy as np

from em_sparse._types import ComplexArray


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
