"""Which axis of an array is which: as the map says, or as their lengths show."""

import math
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from em_sparse.plugin import RealArray
from em_sparse_measured.mapping import Map
from em_sparse_measured.variables import Variable

_SYNONYMS = {"azimuth": "phi", "elevation": "theta"}
_ORDER = ("direction", "theta", "phi", "component", "port")
_CLEARLY_SMOOTHER = 0.5
_COMPONENT = " The component axis is Eθ and then Eφ."


@dataclass(frozen=True, eq=False)
class Layout:
    """The role of each axis of the field's variables. "phi*theta" is both on one axis, with θ running faster.

    `sizes` gives each role's length. `by_row` holds "port" and "frequency" where they are listed for each direction.
    """

    axes: tuple[str, ...]
    sizes: dict[str, int]
    by_row: tuple[str, ...] = ()

    @property
    def frequencies(self) -> int:
        return self.sizes["frequency"] if "frequency" in self.axes else 1

    def take(self, variable: Variable, frequency: int) -> Any:
        """One frequency, as (direction, port). With an axis of components, all ports' Eθ come before their Eφ."""
        part = tuple(slice(frequency, frequency + 1) if axis == "frequency" else slice(None) for axis in self.axes)
        roles = [role for axis in self.axes if axis != "frequency" for role in axis.split("*")]
        values = np.reshape(variable.read(part), [self.sizes[role] for role in roles])
        values = values.transpose(np.argsort([_ORDER.index(role) for role in roles]))
        return values.reshape(-1, math.prod(self.sizes[role] for role in roles if role in _ORDER[-2:]))

    def directions(self, theta: RealArray, phi: RealArray) -> tuple[RealArray, RealArray]:
        """The angles of each row that `take` gives."""
        if "direction" not in self.axes and theta.ndim < 2:
            theta, phi = theta.reshape(-1, 1), phi.reshape(-1)
        theta, phi = np.broadcast_arrays(theta, phi)
        return theta.reshape(-1), phi.reshape(-1)


def find_layout(
    mapping: Map,
    field: Variable,
    theta: RealArray,
    phi: RealArray,
    frequencies: RealArray | None,
    labels: Any,
    one_port: bool,
) -> Layout:
    """That of one of the field's variables, which is of `one_port` if its name gives the port."""
    shape, others = field.shape, {"frequency": frequencies, "port": labels}
    if 0 in shape or not theta.size or not phi.size:
        raise mapping.contents.error("it holds no samples.")
    if len(shape) <= 1 and max(theta.size, phi.size) == np.prod(shape) and {theta.shape, phi.shape} <= {shape, ()}:
        by_row = tuple(role for role, values in others.items() if values is not None and values.ndim)
        if any(others[role].shape != shape for role in by_row) or ("port" in by_row and one_port):
            raise mapping.error("port", "the ports and frequencies must be listed once for every row.")
        return Layout(("direction",) * len(shape), {"direction": int(np.prod(shape))}, by_row)
    sizes = {role: values.size for role, values in others.items() if values is not None and values.size > 1}
    choices = _choices(shape, theta, phi, sizes)
    if mapping.get("field") is not None:  # an axis of length 2 may hold Eθ and Eφ, which only the user can say
        choices += _choices(shape, theta, phi, sizes | {"component": 2})
    if one_port:
        choices = [layout for layout in choices if "port" not in layout.axes]
    if (stated := mapping.get("axes")) is not None:
        listed = stated if isinstance(stated, list | tuple) else str(stated).split(",")
        axes = tuple(
            "*".join(_SYNONYMS.get(r.strip(), r.strip()) for r in str(each).lower().split("*")) for each in listed
        )
        choices = [layout for layout in choices if layout.axes == axes]
    elif len(choices) == 2 and choices[0].sizes == choices[1].sizes and any("*" in axis for axis in choices[0].axes):
        rough = [_roughness(field, layout) for layout in choices]
        choices = [choices[np.argmin(rough)]] if min(rough) < _CLEARLY_SMOOTHER * max(rough) else choices
    if len(choices) != 1 or (stated is None and "component" in choices[0].axes):
        found = " or ".join(str(list(layout.axes)).replace("'", '"') for layout in choices[:4])
        cause = f"the field's axes, of lengths {shape}, may be {found}." + _COMPONENT * ("component" in found)
        if not choices:
            cause = (
                f"the field's axes, of lengths {shape}, do not fit angles of shapes {theta.shape} and {phi.shape}. They"
                " may be theta, phi, port, frequency, component, direction (a list of both angles)"
                ' or "phi*theta" (θ runs faster).'
            )
        raise mapping.error("axes", cause)
    if stated is None:
        mapping.guessed["axes"] = list(choices[0].axes)
    layout = choices[0]
    if theta.ndim == 2:  # the angles' own first and second axes stand in for θ and φ, in the order in which they come
        first, second = (index for index, axis in enumerate(layout.axes) if axis == "direction")
        axes = tuple({first: "theta", second: "phi"}.get(index, axis) for index, axis in enumerate(layout.axes))
        layout = replace(layout, axes=axes, sizes=layout.sizes | dict(zip(("theta", "phi"), theta.shape, strict=True)))
    return layout


def _choices(shape: tuple[int, ...], theta: RealArray, phi: RealArray, others: dict[str, int]) -> list[Layout]:
    """Every way to give these axes their roles. One that is left over holds the ports."""
    forms: list[list[tuple[str, int]]] = []
    if theta.ndim <= 1 and phi.ndim <= 1:
        forms.append([(role, each.size) for role, each in (("theta", theta), ("phi", phi)) if each.ndim])
        if theta.ndim and phi.ndim:
            forms += [[(role, theta.size * phi.size)] for role in ("phi*theta", "theta*phi")]
    if theta.shape == phi.shape and theta.ndim in (1, 2):
        forms.append([("direction", size) for size in theta.shape])
    layouts = {}
    for form in forms:
        roles = [*form, *others.items()]
        roles += [("port", 0)] * (len(roles) == len(shape) - 1 and "port" not in others)
        for order in permutations(roles) if len(roles) == len(shape) else ():
            in_turn = theta.ndim < 2 or [each for each in order if each[0] == "direction"] == form
            if in_turn and all(size in (0, length) for (_, size), length in zip(order, shape, strict=True)):
                axes = tuple(role for role, _ in order)
                sizes = {"theta": theta.size, "phi": phi.size} | {
                    r: n for r, n in zip(axes, shape, strict=True) if "*" not in r
                }
                layouts[axes] = Layout(axes, sizes)
    return list(layouts.values())


def _roughness(field: Variable, layout: Layout) -> float:
    table = np.nan_to_num(np.abs(layout.take(field, 0))).reshape(layout.sizes["theta"], layout.sizes["phi"], -1)
    return float(sum(np.sum(np.diff(table, 2, axis=axis) ** 2) for axis in (0, 1)))
