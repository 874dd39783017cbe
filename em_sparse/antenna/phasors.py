"""exp(jx) in the precision of the data that it turns."""

import numpy as np
from numpy.typing import DTypeLike

from em_sparse._types import ComplexArray, RealArray


def phasors(radians: RealArray, dtype: DTypeLike) -> ComplexArray:
    """In single precision, this is some ten times as quick as NumPy's complex exponential."""
    result: ComplexArray = np.empty(radians.shape, dtype)
    radians = radians.astype(result.real.dtype, copy=False)
    result.real, result.imag = np.cos(radians), np.sin(radians)
    return result
