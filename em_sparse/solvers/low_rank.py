"""Low rank found in a tall matrix. Closely spaced candidates have far fewer degrees of freedom than columns."""

import numpy as np
from scipy.linalg import qr

from em_sparse._types import RealArray

_FEWEST_COLUMNS = 160
_WORTH_IT = 0.55  # the highest rank, as a share of the columns
_ACCURACY = 1e-10


def low_rank(matrix: RealArray) -> tuple[RealArray, RealArray] | None:
    """Factors (row, rank) and (rank, column) whose product is the matrix to about 10 digits, if that saves work."""
    rows, columns = matrix.shape
    most = int(_WORTH_IT * columns)
    if columns < _FEWEST_COLUMNS or rows < most + 20:
        return None
    random = np.random.default_rng(0)
    # Sums of rows with random signs span what the rows do, if there are enough of them.
    sketch, order = np.zeros((most + 20, columns)), random.permutation(rows)
    for start in range(0, rows, len(sketch)):
        own = order[start : start + len(sketch)]
        sketch[: len(own)] += matrix[own] * random.normal(size=(len(own), 1))
    basis, triangle, _ = qr(sketch.T, mode="economic", pivoting=True, check_finite=False)
    sizes = np.abs(triangle.diagonal())
    if (rank := int(np.sum(sizes > _ACCURACY * sizes[0]))) > most or not rank:
        return None
    left, right, probe = (
        matrix @ basis[:, :rank],
        np.ascontiguousarray(basis[:, :rank].T),
        random.normal(size=(columns, 2)),
    )
    error = np.abs(matrix @ probe - left @ (right @ probe)).max()
    return (left, right) if error <= 1e3 * _ACCURACY * np.abs(left).max() else None
