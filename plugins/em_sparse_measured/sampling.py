"""The samples in one file, for each of its ports, frequencies and cuts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from em_sparse.plugin import (
    ComplexArray,
    Piece,
    RealArray,
    Samples,
    identify_columns,
    on_one_cut,
    rows_by,
    spherical_rows,
    within,
    without_combinations,
)
from em_sparse_measured import coordinates
from em_sparse_measured.axes import Layout, find_layout
from em_sparse_measured.fields import Field
from em_sparse_measured.mapping import Map
from em_sparse_measured.names import ANGLES

_USUAL_CUT = {"theta": 90, "phi": 0}  # a lone θ is in the x-z plane, and a lone φ in the x-y plane


@dataclass(frozen=True, eq=False)
class _Block:
    """Some `rows` at one `index` along the axis of frequencies. `ports` is empty if the file does not list them."""

    index: int
    rows: Any
    frequency_hz: float | None
    ports: list[str]


def samples(pieces: Sequence[Piece], mapping: Map, field: Field, held_hz: list[float]) -> Iterator[Samples]:
    """`pieces` are the files that the contents came from. Every frequency that they state is added to `held_hz`."""
    piece, contents, titles, quantity = pieces[0], mapping.contents, field.titles, str(field)
    angles = dict(zip(("theta", "phi"), coordinates.angles(mapping), strict=True))
    stated, labels = coordinates.frequencies(mapping), coordinates.port_names(mapping)
    theta, phi = (np.array(0.0) if each is None else each for each in angles.values())
    guessed = bool(mapping.guessed.keys() & field.names.keys())
    columns = identify_columns(
        piece, titles, list(contents.variables), mapping.star, is_cut=on_one_cut(theta, phi), guessed=guessed
    )
    titled = any(column.port for column in columns.values())
    layout = find_layout(mapping, contents.variables[next(iter(titles.values()))], theta, phi, stated, labels, titled)
    if labels is not None and "port" not in layout.by_row and labels.size == 1 and (titled or "port" in layout.axes):
        if mapping.guessed.pop("port", None) is None:
            raise mapping.error("port", "it names one port, but the fields are those of several.")
        labels = None  # such as the number of elements
    theta, phi = layout.directions(theta, phi)
    held_hz += (listed := [] if stated is None else np.unique(stated).tolist())
    of_file = piece.frequencies(listed, contents.line) if listed or piece.fault or piece.label.frequency else ()
    blocks = list(_blocks(layout, stated, labels, np.isfinite(theta) & np.isfinite(phi)))
    kept = without_combinations(piece, list(dict.fromkeys(port for block in blocks for port in block.ports)))
    blocks = [block for block in blocks if not block.frequency_hz or piece.source.needs(block.frequency_hz)]
    if labels is not None or titled or "port" in layout.axes:  # so the file's name is no port's
        piece.source.inventory.inferred.pop(piece.port, None)
        piece.source.inventory.warnings.pop("file names", None)
    for text, column in columns.items():
        settled = next(iter(column.frequencies(of_file, contents.line)), None)
        own = {"theta": theta, "phi": phi} | _cut(piece, column, mapping, angles)
        own = {axis: np.broadcast_to(each, len(theta)) for axis, each in own.items()}
        for block in (block for block in blocks if not block.ports or kept & set(block.ports)):
            values, hertz = _values(mapping, field, layout, text, block, own), block.frequency_hz or settled
            names = block.ports or [str(number + 1) for number in range(values.shape[2])]
            if block.ports and not kept >= set(names):
                values, names = values[..., [name in kept for name in names]], [x for x in names if x in kept]
            elif not block.ports and len(names) == 1:
                names = [column.port or piece.port]
            for each in [column] if text else pieces:
                for name in names:
                    each.note([hertz] if hertz else [], quantity, name, titles[text] * bool(text))
            yield Samples(
                names=tuple(names),
                frequency_hz=hertz,
                theta_deg=own["theta"][block.rows],
                phi_deg=own["phi"][block.rows],
                values=values,
                file=contents.path,
                line=contents.line,
            )


def _blocks(layout: Layout, stated: Any, labels: Any, real: Any) -> Iterator[_Block]:
    """Rows that are no `real` direction are left out."""
    by_row = [each for each, role in ((stated, "frequency"), (labels, "port")) if role in layout.by_row]
    ports = [] if labels is None or "port" in layout.by_row else list(map(coordinates.port_name, labels.flat))
    for key, listed in rows_by(*by_row) if by_row else [((), np.arange(len(real)))]:
        if not len(listed := listed[real[listed]]):
            continue
        in_a_row = listed[-1] - listed[0] < len(listed)
        rows = slice(int(listed[0]), int(listed[-1]) + 1) if in_a_row else listed  # a slice copies nothing
        for index in range(layout.frequencies):
            hertz = None if stated is None else float(key[0] if "frequency" in layout.by_row else stated.flat[index])
            yield _Block(index, rows, hertz, [coordinates.port_name(key[-1])] if "port" in layout.by_row else ports)


def _cut(piece: Piece, column: Piece, mapping: Map, angles: dict[str, RealArray | None]) -> dict[str, RealArray]:
    """The angle that the data lack, from the column's name or the file's. The names must agree with the others."""
    found, line = {}, mapping.contents.line
    for axis, values in angles.items():
        named = [degrees for each in (column, piece) if (degrees := each.fixed_angle(axis, values, line)) is not None]
        if values is not None:
            continue
        if len(set(named)) > 1:
            cause = f'"{column.label.name}" is at {axis} = {named[0]:g}°, but the file\'s name says {named[1]:g}°.'
            raise mapping.contents.error(f"{cause} Correct one of them.")
        if not named and mapping.guessed.keys() & set(ANGLES):
            mapping.guessed.setdefault(axis, _USUAL_CUT[axis])
        found[axis] = np.array(named[0] if named else _USUAL_CUT[axis], float)
    return found


def _values(
    mapping: Map, field: Field, layout: Layout, text: str, block: _Block, angles: dict[str, RealArray]
) -> ComplexArray:
    """(row, 2, port) from the variables whose * stands for `text`."""
    contents, rows = mapping.contents, block.rows
    taken = {name: layout.take(contents.variables[name], block.index) for name in field.variables(text)}

    def read(some: slice) -> list[ComplexArray]:
        own = {name: each[rows][some] if isinstance(rows, slice) else each[rows[some]] for name, each in taken.items()}
        components = field.read(own, text)
        return np.split(components[0], 2, axis=1) if "component" in layout.axes else components

    with within(contents.path, contents.line):
        return spherical_rows(read, angles["theta"][rows], angles["phi"][rows], field.basis)
