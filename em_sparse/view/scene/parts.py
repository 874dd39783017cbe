"""What a 3D picture is made of. Lengths are in the spec's unit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from em_sparse._types import IndexArray, RealArray
from em_sparse.view.sphere import Sphere

Panel = Literal["layout", "far field"]

RANGES_DB = (10, 100)
"""The least and the greatest dynamic range that the controls offer."""


@dataclass(frozen=True, eq=False)
class Copies:
    """Where a glyph is repeated. The rows of each of `frames` (copy, 3, 3) are its x, y and z there, scaled."""

    ports: IndexArray
    places: RealArray
    frames: RealArray
    phases_deg: RealArray | None = None


@dataclass(frozen=True, eq=False)
class Part:
    """`cells` is (cell, 3) for triangles, (cell, 2) for lines or (cell, 1) for dots, which are `width` pixels wide.

    With `levels_db`, the points are unit vectors, and each is drawn as far from the picture's centre as its level is
    above the floor. With no `colour`, that level or the copies' phase gives one. A part with a `field` is shown with
    that component only, and one with a `panel` in that panel only. `texts` are written at the points. Of a part
    that shows `through` what hides it, lines are seen faintly, and the first dot as an empty ring.
    """

    name: str
    points: RealArray
    cells: IndexArray
    colour: str | None = None
    opacity: float = 1.0
    width: float = 2.0
    levels_db: RealArray | None = None
    copies: Copies | None = None
    field: str | None = None
    panel: Panel | None = None
    through: bool = False
    legend: str = ""
    texts: tuple[str, ...] = ()
    sphere: Sphere | None = None  # the grid whose nodes, and then the centre, are the points

    @property
    def symbol(self) -> str:
        """What stands for it in a legend."""
        return ("◉" if self.through else "●", "━", "■")[self.cells.shape[1] - 1]


@dataclass(frozen=True, eq=False)
class Picture:
    """One beam, or one port's pattern. `top_db` lies at `radius` from `centre`.

    `fields` are the components that it can show. `eye` points from the scene to a good place to look from.
    """

    title: str
    parts: tuple[Part, ...]
    fields: tuple[str, ...]
    centre: RealArray
    radius: float
    top_db: float
    range_db: float
    scale_title: str
    eye: RealArray
    readouts: dict[int, str]  # what to say of each port that can be picked
    notes: dict[Panel, str]  # a caption for each panel that there is

    def shown(self, field: str, panel: Panel | None = None) -> list[Part]:
        return [p for p in self.parts if p.field in (None, field) and (panel is None or p.panel in (None, panel))]

    def placed(self, part: Part, range_db: float) -> tuple[RealArray, IndexArray]:
        """A part's points where they are drawn, and its cells."""
        if part.levels_db is not None:
            share = np.maximum(1 + (np.nan_to_num(part.levels_db, nan=-999) - self.top_db) / range_db, 0)
            return self.centre + self.radius * share[:, None] * part.points, part.cells
        if part.copies is None:
            return part.points, part.cells
        points = part.points @ part.copies.frames + part.copies.places[:, None]
        cells = part.cells + len(part.points) * np.arange(len(points))[:, None, None]
        return points.reshape(-1, 3), cells.reshape(-1, part.cells.shape[1])


def dots(count: int) -> IndexArray:
    return np.arange(count)[:, None]


def lathe(profile: list[tuple[float, float]], sides: int) -> tuple[RealArray, IndexArray]:
    """The points and triangles that a line of (radius, z) sweeps out round z. A point given twice is a crease."""
    radii, heights = np.array(profile).T[:, :, None]
    turn = np.arange(sides) * 2 * np.pi / sides
    points = np.stack(np.broadcast_arrays(radii * np.cos(turn), radii * np.sin(turn), heights), axis=-1)
    here = np.arange(len(profile) * sides).reshape(-1, sides)
    east, bands = np.roll(here, -1, axis=1), np.flatnonzero(np.diff(profile, axis=0).any(axis=1))
    halves = [(here[bands], east[bands], east[bands + 1]), (here[bands], east[bands + 1], here[bands + 1])]
    return points.reshape(-1, 3), np.concatenate([np.stack(half, axis=-1).reshape(-1, 3) for half in halves])


def frames_along(axes: RealArray) -> RealArray:
    """(axis, 3, 3) right-handed frames whose z are these unit vectors."""
    x = np.cross(np.eye(3)[np.argmin(np.abs(axes), axis=1)], axes)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    return np.stack([x, np.cross(axes, x), axes], axis=1)


def screen_axes(eye: RealArray) -> RealArray:
    """The rows point right, up and towards an eye that keeps z upright."""
    right = np.cross([0, 0, 1], eye) / np.hypot(*eye[:2])
    return np.array([right, np.cross(eye, right), eye])


def axes_parts(origin: RealArray, length: float, label_at: float, panel: Panel) -> list[Part]:
    """Three arms from `origin`, named at `label_at` from it."""
    arms, cells = origin + np.vstack([np.zeros(3), length * np.eye(3)]), np.array([[0, 1], [0, 2], [0, 3]])
    names = Part("axis names", origin + label_at * np.eye(3), dots(0), panel=panel, texts=("x", "y", "z"))
    return [Part(f"{panel} axes", arms, cells, "#59636E", width=1.5, panel=panel), names]
