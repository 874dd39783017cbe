"""The scene in a web page. viewer.js draws it with the browser's WebGL, so writing it needs no OpenGL and no VTK."""

import base64
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from em_sparse.view.scene.choice import Choice
from em_sparse.view.scene.parts import RANGES_DB, Part, Picture
from em_sparse.view.style import FIELD_NAMES, level_colours, phase_colours

_BUDGET_BYTES = 1_800_000  # before base 64; no further picture is begun beyond it
_MOST_PICTURES = 128
_MOST_TRIANGLES = 40_000  # of a platform
_LEVEL_STEP_DB = 0.02


@dataclass(frozen=True)
class WebScene:
    """`data` is base 64, and so cannot break out of the page. `left_out` counts the pictures that did not fit."""

    data: str
    left_out: int


def web_scene(choice: Choice, order: Iterable[int] | None = None) -> WebScene:
    """The chosen picture and, as far as they fit, the other beams or ports: those in `order`, or else the next ones."""
    packer, subject, pictures = _Packer(), choice.subject, {}
    first = choice.beam if choice.port is None else choice.port
    others = np.roll(np.arange(choice.count), -first).tolist() if order is None else order
    for index in list(dict.fromkeys([first, *others]))[:_MOST_PICTURES]:
        if index == first:
            pictures[index] = packer.picture(choice.picture)
        elif packer.size < _BUDGET_BYTES:
            other = subject.beam_picture(index) if choice.port is None else subject.port_picture(index, choice.beam)
            pictures[index] = packer.picture(other)
    shares = np.linspace(0, 1, 33)
    head = {
        "pictures": [pictures[index] for index in sorted(pictures)],
        "parts": packer.parts,
        "readouts": packer.readouts,
        "first": {"picture": sorted(pictures).index(first), "field": choice.field, "range": choice.range_db},
        "ranges": RANGES_DB,
        "fieldNames": FIELD_NAMES,
        "levelStep": _LEVEL_STEP_DB,
        "positions": None if subject.sites.positions is None else packer.array(subject.sites.positions, "<f4"),
        "levelColours": level_colours()(shares)[:, :3].round(3).tolist(),
        "phaseColours": phase_colours()(shares)[:, :3].round(3).tolist(),
    }
    blobs = [zlib.compress(json.dumps(head, allow_nan=False).encode()), *packer.blobs]
    return WebScene(" ".join(base64.b64encode(blob).decode("ascii") for blob in blobs), choice.count - len(pictures))


@dataclass
class _Packer:
    """Each distinct array, part and table of readouts is stored once, and referred to by its number."""

    blobs: list[bytes] = field(default_factory=list)
    parts: list[dict[str, Any]] = field(default_factory=list)
    readouts: list[dict[int, str]] = field(default_factory=list)
    size: int = 0
    _numbers: dict[bytes, int] = field(default_factory=dict)
    _packed: dict[Part, int] = field(default_factory=dict)

    def array(self, values: NDArray[Any], kind: str, stride: int = 0) -> dict[str, Any]:
        """With a `stride`, each value is stored as its difference from the one that far back, which packs better."""
        flat = np.asarray(values, kind).ravel()
        data = (np.r_[flat[:stride], flat[stride:] - flat[:-stride]] if stride else flat).tobytes()
        if data not in self._numbers:
            self.blobs.append(zlib.compress(data, 3))
            self._numbers[data], self.size = len(self.blobs), self.size + len(self.blobs[-1])
        return {"blob": self._numbers[data], "kind": kind[1:], "stride": stride}

    def picture(self, picture: Picture) -> dict[str, Any]:
        if picture.readouts not in self.readouts:
            self.readouts.append(picture.readouts)
            self.size += 20 * len(picture.readouts)
        for part in picture.parts:
            if part not in self._packed:
                self._packed[part] = len(self.parts)
                self.parts.append(self._part(part, picture.top_db))
        return {
            "title": picture.title,
            "parts": [self._packed[part] for part in picture.parts],
            "fields": picture.fields,
            "centre": picture.centre.tolist(),
            "radius": picture.radius,
            "top": picture.top_db,
            "scaleTitle": picture.scale_title,
            "eye": picture.eye.tolist(),
            "readouts": self.readouts.index(picture.readouts),
            "notes": picture.notes,
        }

    def _part(self, part: Part, top_db: float) -> dict[str, Any]:
        if part.levels_db is None and len(part.cells) > _MOST_TRIANGLES and part.cells.shape[1] == 3:
            part = _coarser(part)
        packed = {
            key: getattr(part, key)
            for key in ("name", "colour", "opacity", "width", "field", "panel", "legend", "texts")
        }
        corners = part.cells.shape[1]
        packed |= {
            "through": part.through,
            "symbol": part.symbol,
            "corners": corners,
            "cells": self.array(part.cells, "<i4", corners),
        }
        if part.sphere is None:
            packed["points"] = self.array(part.points, "<f4")
        else:
            packed |= {"theta": self.array(part.sphere.theta, "<f4"), "phi": self.array(part.sphere.phi, "<f4")}
        if part.levels_db is not None:
            levels = np.fmax(part.levels_db, top_db - RANGES_DB[1])
            packed["levels"] = self.array(np.round(levels / _LEVEL_STEP_DB), "<i2", 1)
        if (copies := part.copies) is not None:
            packed |= {"places": self.array(copies.places, "<f4"), "frames": self.array(copies.frames, "<f4")}
            packed |= {} if copies.phases_deg is None else {"phases": self.array(copies.phases_deg, "<f4")}
        return packed


def _coarser(part: Part) -> Part:
    """A mesh with the points in each cell of a lattice merged, the finest lattice that leaves few enough triangles."""
    cells, points, size = part.cells, part.points, np.ptp(part.points, axis=0).max() / 256
    while len(cells) > _MOST_TRIANGLES:
        boxes = ((part.points - part.points.min(axis=0)) / size).astype(np.int64) @ [1, 1 << 10, 1 << 20]
        _, owners, counts = np.unique(boxes, return_inverse=True, return_counts=True)
        points = np.column_stack([np.bincount(owners, axis) for axis in part.points.T]) / counts[:, None]
        cells = owners[part.cells]
        cells, size = cells[(cells != np.roll(cells, 1, axis=1)).all(axis=1)], size * 1.4
    return replace(part, points=points, cells=cells)
