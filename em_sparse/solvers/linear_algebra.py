"""The dense solver's linear algebra: the program as one operator, and its Newton systems."""

import numpy as np
from scipy.linalg import blas, lapack

from em_sparse._types import RealArray
from em_sparse.solvers.cones import ConeProduct, NesterovTodd
from em_sparse.solvers.low_rank import low_rank
from em_sparse.solvers.program import ConeProgram

_REGULARISATION = 1e-14
_NARROW = 6  # up to this width, a cone's scaling is applied to its rows as a small matrix


class StandardForm:
    """Minimise cost·x subject to M x + offset ∈ cones and equalities x = targets.

    x holds the program's variables, then a bound on the modulus of each L1 pair. The cones are the program's, narrowest
    first, then one for each pair. Those last rows of M, and the empty columns of the heads, are never stored. The
    narrow cones' tails are `narrow` times `basis`, where they have a low rank, and otherwise `narrow` alone.
    """

    def __init__(self, program: ConeProgram) -> None:
        self.variables, self.pairs = len(program.cost), len(program.l1_weights)
        self._order = sorted(range(len(program.cones)), key=lambda number: program.cones[number].width)
        self._blocks = blocks = [program.cones[number] for number in self._order]
        widths = np.repeat([block.width for block in blocks] + [2], [len(block) for block in blocks] + [self.pairs])
        self.cones = ConeProduct(widths)
        self.cost = np.concatenate([program.cost, program.l1_weights])
        self.equalities = np.hstack([program.equalities, np.zeros((len(program.targets), self.pairs))])
        self.targets = program.targets
        head_offsets, tail_offsets = [b.head_offset for b in blocks], [b.tail_offset.ravel() for b in blocks]
        self.offset = np.concatenate([*head_offsets, np.zeros(self.pairs), *tail_offsets, np.zeros(2 * self.pairs)])

        nothing = np.zeros((0, self.variables))
        heads = np.concatenate([nothing, *(block.head for block in blocks)])
        own = widths[: len(heads)]
        self.linear_count, self.narrow_count = int(np.sum(own == 0)), int(np.sum(own <= _NARROW))
        self.linear = heads[: self.linear_count]
        self.head_columns = np.flatnonzero(heads[self.linear_count :].any(axis=0))
        self.heads = heads[self.linear_count :, self.head_columns]
        self.head_count = len(heads)
        parts = [block.tail.reshape(-1, self.variables) for block in blocks]
        tails = parts[0] if len(parts) == 1 else np.concatenate([nothing, *parts])
        self.narrow, self.wide = np.split(tails, [own[: self.narrow_count].sum()])
        self.groups = [
            (int(width), int(np.sum(own == width))) for width in np.unique(own[: self.narrow_count]) if width
        ]
        wide = np.split(self.wide, np.cumsum(own[self.narrow_count :]))[:-1]
        self.wide_parts = [(part, np.asfortranarray(part.T @ part)) for part in wide]
        self.basis: RealArray | None = None
        self.narrow_head_columns = self.head_columns
        if (factors := low_rank(self.narrow)) is not None and len(self.head_columns) < 0.2 * self.variables:
            # The heads' columns join the basis, since scaling mixes each head into its tail.
            self.narrow = np.pad(factors[0], ((0, 0), (0, len(self.head_columns))))
            self.basis = np.vstack([factors[1], np.eye(self.variables)[self.head_columns]])
            self.narrow_head_columns = len(factors[1]) + np.arange(len(self.head_columns))

    def apply(self, x: RealArray) -> RealArray:
        """M x."""
        own = x[: self.variables]
        narrow = self.narrow @ (own if self.basis is None else self.basis @ own)
        heads = self.linear @ own, self.heads @ own[self.head_columns], x[self.variables :]
        return np.concatenate([*heads, narrow, self.wide @ own, own[: 2 * self.pairs]])

    def transposed(self, z: RealArray) -> RealArray:
        """Mᵀ z."""
        count = self.cones.count
        middle = count + len(self.narrow)
        end = middle + len(self.wide)
        own = z[count:middle] @ self.narrow
        own = (
            (own if self.basis is None else own @ self.basis)
            + z[middle:end] @ self.wide
            + z[: self.linear_count] @ self.linear
        )
        own[self.head_columns] += z[self.linear_count : self.head_count] @ self.heads
        if not self.pairs:
            return own
        own[: 2 * self.pairs] += z[end:]
        return np.concatenate([own, z[self.head_count : count]])

    def by_block(self, z: RealArray) -> tuple[RealArray, ...]:
        """A point of the cones as one (cone, 1 + width) array for each of the program's blocks."""
        parts, head, tail = {}, 0, self.cones.count
        for number, block in zip(self._order, self._blocks, strict=True):
            tails = z[tail : tail + block.tail_offset.size].reshape(block.tail_offset.shape)
            parts[number] = np.column_stack([z[head : head + len(block)], tails])
            head, tail = head + len(block), tail + tails.size
        return tuple(parts[number] for number in range(len(parts)))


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
        self._penalty = max(float(np.sort(normal.diagonal())[form.variables // 2]), 1e-8)
        if len(form.targets):
            normal = blas.dsyrk(self._penalty, self._equalities.T, 1.0, normal, overwrite_c=True)
        self._factor = _cholesky(normal)
        if len(form.targets):
            self._responses = lapack.dpotrs(self._factor, self._equalities.T)[0]
            self._schur_inverse = np.linalg.inv(self._equalities @ self._responses)

    def _eliminate_pairs(self, normal: RealArray) -> None:
        form, scaling = self.form, self.scaling
        cones = slice(form.head_count, form.cones.count)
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
        dx, dy = blas.dtrsv(self._factor, blas.dtrsv(self._factor, own, trans=1)), b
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
    R = [[1/g, 0], [−2hv/g, I + 2vvᵀ/(1 + g)]] / size. The narrow cones' rows of R M go through one syrk. A wide cone's
    differ from its own rows by rank one, so their Gram matrix is only updated.
    """
    count, first = form.cones.count, form.linear_count
    axis, inverse_size = scaling.axis, 1 / scaling.size
    stretch = np.sqrt(2 * axis[:count] ** 2 - 1)
    bend = 2 * inverse_size / (1 + stretch)
    heads = form.heads * (inverse_size / stretch)[first : form.head_count, None]
    rows, cone, tail = np.empty_like(form.narrow), first, 0
    for width, number in form.groups:
        cones, tails = slice(cone, cone + number), slice(tail, tail + width * number)
        v, out = axis[count:][tails].reshape(number, width, 1), rows[tails].reshape(number, width, -1)
        mixing = bend[cones, None, None] * v * v.transpose(0, 2, 1) + inverse_size[cones, None, None] * np.eye(width)
        np.matmul(mixing, form.narrow[tails].reshape(out.shape), out=out)
        out[:, :, form.narrow_head_columns] -= (
            2 * axis[cones, None, None] * v * heads[cone - first : cones.stop - first, None]
        )
        cone, tail = cones.stop, tails.stop
    normal = blas.dsyrk(1.0, rows.T) if len(rows) else np.zeros((form.variables, form.variables), order="F")
    if form.basis is not None:
        used = np.flatnonzero(normal.diagonal() > 0)
        root = _cholesky(np.asfortranarray(normal[used[:, None], used]) if len(used) < len(normal) else normal)
        normal = blas.dsyrk(1.0, blas.dtrmm(1.0, root, form.basis[used].T, side=1, trans_a=1))
    if first:
        normal = blas.dsyrk(1.0, (form.linear * inverse_size[:first, None]).T, 1.0, normal, overwrite_c=True)
    for part, gram in form.wide_parts:
        v = axis[count + tail : count + tail + len(part)]
        along = v @ part
        change = bend[cone] * along
        change[form.head_columns] -= 2 * axis[cone] * heads[cone - first]
        normal += inverse_size[cone] ** 2 * gram
        normal = blas.dsyr2(1.0, change, inverse_size[cone] * along + (v @ v / 2) * change, a=normal, overwrite_a=True)
        cone, tail = cone + 1, tail + len(part)
    normal[form.head_columns[:, None], form.head_columns] += heads.T @ heads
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
