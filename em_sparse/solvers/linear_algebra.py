"""The dense solver's linear algebra: the program as one operator, and its Newton systems."""

import numpy as np
from scipy.linalg import blas, lapack

from em_sparse._types import RealArray
from em_sparse.solvers.cones import ConeProduct, NesterovTodd
from em_sparse.solvers.program import ConeProgram

_REGULARISATION = 1e-14
_NARROW = 4  # up to this width, a cone's scaling is applied as a small matrix


class StandardForm:
    """Minimise cost·x subject to M x + offset ∈ cones and equalities x = targets.

    x holds the program's variables, then a bound on the modulus of each L1 pair. The cones are the program's, then one
    for each pair. Those last rows of M, and the empty columns of the heads, are never stored.
    """

    def __init__(self, program: ConeProgram) -> None:
        self.variables, self.pairs = len(program.cost), len(program.l1_weights)
        self.blocks = blocks = program.cones
        widths = np.repeat([block.width for block in blocks] + [2], [len(block) for block in blocks] + [self.pairs])
        self.cones = ConeProduct(widths)
        self.cost = np.concatenate([program.cost, program.l1_weights])
        self.equalities = np.hstack([program.equalities, np.zeros((len(program.targets), self.pairs))])
        self.targets = program.targets
        self.offset = np.concatenate(
            [
                *(block.head_offset for block in blocks),
                np.zeros(self.pairs),
                *(block.tail_offset.ravel() for block in blocks),
                np.zeros(2 * self.pairs),
            ]
        )
        nothing = np.zeros((0, self.variables))
        heads = np.concatenate([nothing, *(block.head for block in blocks)])
        self.head_columns = np.flatnonzero(heads.any(axis=0))
        self.heads = heads[:, self.head_columns]
        self.tails = np.concatenate([nothing, *(block.tail.reshape(-1, self.variables) for block in blocks)])

    def apply(self, x: RealArray) -> RealArray:
        """M x."""
        own = x[: self.variables]
        return np.concatenate(
            [self.heads @ own[self.head_columns], x[self.variables :], self.tails @ own, own[: 2 * self.pairs]]
        )

    def transposed(self, z: RealArray) -> RealArray:
        """Mᵀ z."""
        count, end = self.cones.count, self.cones.count + len(self.tails)
        own = z[count:end] @ self.tails
        own[self.head_columns] += z[: len(self.heads)] @ self.heads
        if not self.pairs:
            return own
        own[: 2 * self.pairs] += z[end:]
        return np.concatenate([own, z[len(self.heads) : count]])

    def by_block(self, z: RealArray) -> tuple[RealArray, ...]:
        """A point of the cones as one (cone, 1 + width) array for each of the program's blocks."""
        parts, head, tail = [], 0, self.cones.count
        for block in self.blocks:
            tails = z[tail : tail + block.tail_offset.size].reshape(block.tail_offset.shape)
            parts.append(np.column_stack([z[head : head + len(block)], tails]))
            head, tail = head + len(block), tail + tails.size
        return tuple(parts)


class NewtonSystem:
    """One factorisation, which solves  Mᵀdz + Aᵀdy = a,  A dx = b,  M dx + W² dz = c  for any right side.

    A is the equalities. dz is eliminated to give the normal matrix MᵀW⁻²M, and then each L1 bound, which appears in
    its own cone alone. Raises LinAlgError if what is left cannot be factorised.
    """

    def __init__(self, form: StandardForm, scaling: NesterovTodd) -> None:
        self.form, self.scaling = form, scaling
        normal = _normal_matrix(form, scaling)
        if form.pairs:
            self._eliminate_pairs(normal)
        # Adding AᵀA changes no solution, and covers the variables that appear in equalities alone.
        self._equalities = form.equalities[:, : form.variables]
        self._penalty = max(float(np.median(normal.diagonal())), 1e-8)
        if len(form.targets):
            normal = blas.dsyrk(self._penalty, self._equalities.T, 1.0, normal, overwrite_c=True)
        self._factor = _cholesky(normal)
        if len(form.targets):
            self._responses = lapack.dpotrs(self._factor, self._equalities.T)[0]
            self._schur_inverse = np.linalg.inv(self._equalities @ self._responses)

    def _eliminate_pairs(self, normal: RealArray) -> None:
        form, scaling = self.form, self.scaling
        cones = slice(len(form.heads), form.cones.count)
        head, tail = scaling.axis[cones], scaling.axis[-2 * form.pairs :].reshape(-1, 2)
        stretch, weight = 1 + 2 * np.sum(tail**2, axis=1), scaling.size[cones] ** -2
        self._bound_pivot = weight * stretch
        self._bound_coupling = -2 * (head / stretch)[:, None] * tail
        real, imaginary = np.arange(2 * form.pairs).reshape(-1, 2).T
        normal[real, real] += weight * (1 + 2 * tail[:, 1] ** 2) / stretch
        normal[imaginary, imaginary] += weight * (1 + 2 * tail[:, 0] ** 2) / stretch
        normal[real, imaginary] -= weight * 2 * tail[:, 0] * tail[:, 1] / stretch

    def solve(
        self, a: RealArray, b: RealArray, c: RealArray, refinements: int = 0
    ) -> tuple[RealArray, RealArray, RealArray, RealArray]:
        """dx, dy, dz and M dx."""
        form = self.form
        dz = self.scaling.undo_twice(c)
        dx, dy = self._reduced(form.transposed(dz) - a, b)
        moved = form.apply(dx)
        dz = self.scaling.undo_twice(c - moved)
        for _ in range(refinements):
            fix_x, fix_y = self._reduced(form.transposed(dz) + dy @ form.equalities - a, b - form.equalities @ dx)
            fix = form.apply(fix_x)
            dx, dy, dz, moved = dx + fix_x, dy + fix_y, dz - self.scaling.undo_twice(fix), moved + fix
        return dx, dy, dz, moved

    def _reduced(self, right: RealArray, b: RealArray) -> tuple[RealArray, RealArray]:
        """The solution of  MᵀW⁻²M dx − Aᵀdy = right,  A dx = b."""
        form = self.form
        own, bounds = right[: form.variables] + self._penalty * b @ self._equalities, right[form.variables :]
        if form.pairs:
            own[: 2 * form.pairs] -= (self._bound_coupling * bounds[:, None]).ravel()
        dx, dy = lapack.dpotrs(self._factor, own)[0], b
        if len(b):
            dy = self._schur_inverse @ (b - self._equalities @ dx)
            dx += self._responses @ dy
        if form.pairs:
            pull = np.sum(self._bound_coupling * dx[: 2 * form.pairs].reshape(-1, 2), axis=1)
            dx = np.concatenate([dx, bounds / self._bound_pivot - pull])
        return dx, dy


def _normal_matrix(form: StandardForm, scaling: NesterovTodd) -> RealArray:
    """The upper triangle of MᵀW⁻²M over the program's own cones.

    With v the tail of a cone's axis, h its head and g = √(1 + 2v·v), that cone's W⁻² is RᵀR for
    R = [[1/g, 0], [−2hv/g, I + 2vvᵀ/(1 + g)]] / size. Only the tail rows of R M are dense: they go through syrk.
    """
    rows = np.empty_like(form.tails)
    count, own = form.cones.count, len(form.heads)
    stretch = np.sqrt(1 + 2 * form.cones.tail_norm(scaling.axis) ** 2)
    inverse_size = 1 / scaling.size
    bend = 2 * inverse_size / (1 + stretch)
    head = tail = 0
    for block in form.blocks:
        cones, tails = slice(head, head + len(block)), slice(tail, tail + block.tail_offset.size)
        head, tail = cones.stop, tails.stop
        if not block.tail_offset.size:
            continue
        v, out = scaling.axis[count:][tails].reshape(-1, block.width, 1), rows[tails].reshape(block.tail.shape)
        bent, across = bend[cones, None, None] * v, v.transpose(0, 2, 1)
        if block.width <= _NARROW:
            np.matmul(bent * across + inverse_size[cones, None, None] * np.eye(block.width), block.tail, out=out)
        else:
            np.add(inverse_size[cones, None, None] * block.tail, bent * (across @ block.tail), out=out)
    heads = form.heads * (inverse_size / stretch)[:own, None]
    owner = form.cones.tail_owner[: len(rows)]
    used = heads[owner[0] if len(owner) else 0 :].any(axis=0) if len(owner) else np.zeros(heads.shape[1], bool)
    lever = -2 * scaling.axis[owner] * scaling.axis[count : count + len(rows)]
    rows[:, form.head_columns[used]] += lever[:, None] * heads[:, used][owner]
    normal = blas.dsyrk(1.0, rows.T) if len(rows) else np.zeros((form.variables, form.variables), order="F")
    normal[np.ix_(form.head_columns, form.head_columns)] += heads.T @ heads
    return normal


def _cholesky(matrix: RealArray) -> RealArray:
    """The upper factor, with as little added to the diagonal as lets a rank-deficient matrix through."""
    diagonal = matrix.diagonal().copy()
    shift = np.where(diagonal > 0, diagonal, 1.0)
    for amount in (_REGULARISATION, 1e-12, 1e-10, 1e-7):
        np.fill_diagonal(matrix, diagonal + amount * shift)
        factor, failure = lapack.dpotrf(matrix, clean=False)
        if not failure:
            return factor
    raise np.linalg.LinAlgError("the normal matrix is not positive definite")
