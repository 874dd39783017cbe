"""The algebra of a product of second-order cones, on whole arrays.

A point is one flat vector: the head of every cone, then all the tails. Formulas follow Vandenberghe, "The CVXOPT linear
and quadratic cone program solvers" (2010). J is diag(1, −1, …, −1) in each cone.
"""

import numpy as np

from em_sparse._types import IndexArray, RealArray


class ConeProduct:
    def __init__(self, widths: IndexArray) -> None:
        self.count = len(widths)
        self.tail_owner = np.repeat(np.arange(self.count), widths)
        self.owner = np.concatenate([np.arange(self.count), self.tail_owner])
        self.signs = np.concatenate([np.ones(self.count), -np.ones(len(self.tail_owner))])
        self.identity = np.maximum(self.signs, 0)

    def dot(self, u: RealArray, v: RealArray) -> RealArray:
        """u·v in each cone."""
        return np.bincount(self.owner, u * v, self.count)  # type: ignore[return-value]

    def tail_norm(self, u: RealArray) -> RealArray:
        return np.sqrt(np.bincount(self.tail_owner, u[self.count :] ** 2, self.count))

    def radius(self, u: RealArray) -> RealArray:
        """√(uᵀJu) in each cone."""
        head, tail = u[: self.count], self.tail_norm(u)
        return np.sqrt((head - tail) * (head + tail))

    def product(self, u: RealArray, v: RealArray) -> RealArray:
        """The Jordan product u∘v."""
        result = u[self.owner] * v + v[self.owner] * u
        result[: self.count] = self.dot(u, v)
        return result

    def moved_inside(self, u: RealArray) -> RealArray:
        """u, shifted along the identity until it lies well inside every cone."""
        outside = np.max(self.tail_norm(u) - u[: self.count])
        return u + (1 + max(outside, 0.0)) * self.identity


class NesterovTodd:
    """The symmetric scaling W for which W z = W⁻¹ s. That common image is `point` (λ in the literature).

    In each cone W² = size² (2 axis axisᵀ − J).
    """

    def __init__(self, cones: ConeProduct, s: RealArray, z: RealArray) -> None:
        self.cones = cones
        owner = cones.owner
        s_radius, z_radius = cones.radius(s), cones.radius(z)
        s_unit, z_unit = s / s_radius[owner], z / z_radius[owner]
        self.axis = (s_unit + cones.signs * z_unit) / np.sqrt(2 + 2 * cones.dot(s_unit, z_unit))[owner]
        self.size = np.sqrt(s_radius / z_radius)
        self._sizes = self.size[owner]
        self._half = (self.axis + cones.identity) / np.sqrt(self.axis[: cones.count] + 1)[owner]
        self._mirrored_half, self._mirrored_axis = cones.signs * self._half, cones.signs * self.axis
        self.point = self.apply(z)
        self._radius = np.sqrt(s_radius * z_radius)
        self._unit = self.point / self._radius[owner]
        self._mirrored_unit = cones.signs * self._unit

    def _reflect(self, axis: RealArray, u: RealArray, weight: float = 1.0) -> RealArray:
        return (weight * self.cones.dot(axis, u))[self.cones.owner] * axis - self.cones.signs * u

    def apply(self, u: RealArray) -> RealArray:
        """W u."""
        return self._reflect(self._half, u) * self._sizes

    def undo(self, u: RealArray) -> RealArray:
        """W⁻¹ u."""
        return self._reflect(self._mirrored_half, u) / self._sizes

    def undo_twice(self, u: RealArray) -> RealArray:
        """W⁻² u."""
        return self._reflect(self._mirrored_axis, u, 2.0) / self._sizes**2

    def divide(self, u: RealArray) -> RealArray:
        """The v for which point∘v = u."""
        cones = self.cones
        head = cones.dot(self._mirrored_unit, u) / self._radius
        result = (u - head[cones.owner] * self.point) / self.point[cones.owner]
        result[: cones.count] = head
        return result

    def crowding(self, step: RealArray) -> float:
        """1/α for the longest move point + α step that stays in the cones; 0 or less if there is no end to it."""
        cones = self.cones
        along = cones.dot(self._mirrored_unit, step)
        factor = (along + step[: cones.count]) / (self._unit[: cones.count] + 1)
        return float(np.max((cones.tail_norm(step - factor[cones.owner] * self._unit) - along) / self._radius))
