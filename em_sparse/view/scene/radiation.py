"""The far field as a surface whose distance from the centre is its level, with the masks drawn to the same scale."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from em_sparse._types import IndexArray, RealArray
from em_sparse.analysis.verdict import TOLERANCE_DB
from em_sparse.antenna.directions import Directions
from em_sparse.problem.pattern import BeamPattern, Bound
from em_sparse.problem.region import Region
from em_sparse.view.beam import BeamView, Levels, outlines, place_of, shown_as
from em_sparse.view.scene.parts import Part, dots, frames_along, lathe
from em_sparse.view.sphere import Sphere, even_sphere
from em_sparse.view.style import INK, MISSED
from em_sparse.view.wording import decibels

_UPPER, _LOWER = "#E69F00", "#CC79A7"
_SHELL_STEP = np.radians(4)
_MOST_MISSES = 1200


def surface_parts(sphere: Sphere, levels: Levels) -> list[Part]:
    points, triangles = np.vstack([sphere.directions.vectors, np.zeros(3)]), sphere.triangles()
    return [
        Part("pattern", points, triangles, levels_db=np.r_[level, np.nan], field=name, panel="far field", sphere=sphere)
        for name, level in levels.items()
    ]


def mask_parts(pattern: BeamPattern, bound_db: Callable[[Bound, Directions], RealArray]) -> Iterator[Part]:
    """Each bound as a veil at its own level with a line round it, or as a line alone if its region is a cut."""
    for bound in pattern.bounds:
        side, colour = ("lower", _LOWER) if bound.lower else ("upper", _UPPER)
        shapes = [("edge", *_lines(bound.region), 1.0)]
        if len(edge := shapes[0][1]) and np.ptp(edge.vectors, axis=0).max() < 1e-6:  # a single direction
            shapes = [("edge", edge[:1], dots(1), 1.0)]
        shapes += [("veil", *_shell(bound.region), 0.15)] if bound.region.has_area else []
        for kind, directions, cells, opacity in shapes:
            if len(cells):
                yield Part(
                    f"mask {bound.number + 1}, {side} {kind}",
                    directions.vectors,
                    cells,
                    colour,
                    opacity,
                    width=2.5 if cells.shape[1] > 1 else 9,
                    levels_db=bound_db(bound, directions),
                    field=shown_as(bound.mask.field),
                    panel="far field",
                    through=not bound.region.has_area,
                    legend=f"{side} mask",
                )


def cut_parts(beam: BeamView) -> Iterator[Part]:
    """The pattern's own trace under each mask that is a cut, which the surface alone would not show."""
    for number, (field, region) in enumerate(beam.regions, 1):
        if not region.has_area:
            directions, cells = _lines(region, int(np.clip(60 / beam.pattern.lobe, 361, 2001)))
            level = beam.levels_db(directions)[field]
            trace = Part(f"pattern in cut {number}", directions.vectors, cells, INK, width=1.5, levels_db=level)
            yield replace(trace, field=field, panel="far field", through=True, legend="pattern in the mask's cut")


def margin_parts(beam: BeamView) -> Iterator[Part]:
    """Dots on the surface: all over whatever misses a mask, or else one where the margin is tightest."""
    for field, level in beam.sphere_levels_db.items():
        margins = [margin for margin in beam.margins if margin.field == field]
        if not margins:
            continue
        worst = [margin for margin in margins if margin.margin_db < -TOLERANCE_DB]
        places = [place_of(margin) for margin in worst or margins[:1]]
        if worst:
            missed = np.flatnonzero(beam.missed(beam.sphere.directions, field, level))
            if len(missed) > _MOST_MISSES:  # spread evenly over the sphere, so that the surface shows between them
                chances = np.sin(beam.sphere.directions.theta[missed]) + 1e-9
                missed = np.random.default_rng(0).choice(missed, _MOST_MISSES, replace=False, p=chances / chances.sum())
            places.append(beam.sphere.directions[missed])
            for _, region in beam.regions:
                edge = _lines(region, 721)[0]
                places.append(edge[beam.missed(edge, field, beam.levels_db(edge)[field])])
        directions, amount = Directions.joined(places), margins[0].margin_db
        if len(directions := directions[directions.visible]):
            yield Part(
                "missed" if worst else "tightest",
                directions.vectors,
                dots(len(directions)),
                MISSED if worst else INK,
                width=6 if worst else 12,
                levels_db=beam.levels_db(directions)[field],
                field=field,
                panel="far field",
                through=True,
                legend=f"missed, by up to {decibels(-amount)}" if worst else f"tightest margin, {decibels(amount)}",
            )


def arrow_part(axis: Directions, centre: RealArray, radius: float, name: str) -> Part:
    points, triangles = lathe([(0.005, 0), (0.005, 1.13), (0.005, 1.13), (0.026, 1.13), (0.026, 1.13), (0, 1.24)], 16)
    points = centre + radius * points @ frames_along(axis.vectors)[0]
    return Part("beam", points, triangles, "#0072B2", panel="far field", legend=f"{name}, {axis.describe()}")


def near_parts(pattern: BeamPattern, centre: RealArray, reach: float) -> Iterator[Part]:
    """The focus and the near-field masks' points, at their places, unless they lie beyond `reach` of the array."""
    masked = [point for mask in pattern.beam.masks if mask.points is not None for point in mask.points]
    focus = [] if pattern.beam.focus is None else [pattern.beam.focus]
    for name, places, colour, width in (("near-field mask", masked, _UPPER, 7), ("focus", focus, "#0072B2", 12)):
        points = np.reshape(places, (-1, 3))
        if len(points := points[np.linalg.norm(points - centre, axis=1) < reach]):
            yield Part(name, points, dots(len(points)), colour, width=width, panel="layout", legend=name)


def _lines(region: Region, points: int = 181) -> tuple[Directions, IndexArray]:
    directions = Directions.joined(outlines(region, points))
    directions, number = directions[directions.visible], np.flatnonzero(directions.visible)
    starts = np.flatnonzero((np.diff(number) == 1) & (number[1:] % points != 0))
    return directions, np.column_stack([starts, starts + 1])


def _shell(region: Region) -> tuple[Directions, IndexArray]:
    """The triangles of an even grid that touch a region, with their outer corners drawn in to its edge."""
    sphere = even_sphere(_SHELL_STEP)
    vectors, triangles, inside = (
        sphere.directions.vectors.copy(),
        sphere.triangles(),
        region.contains(sphere.directions),
    )
    triangles = triangles[inside[triangles].any(axis=1)]
    anchors = np.zeros(len(vectors), int)
    anchors[triangles] = np.take_along_axis(triangles, np.argmax(inside[triangles], axis=1)[:, None], axis=1)
    used, cells = np.unique(triangles, return_inverse=True)
    outer = used[~inside[used]]
    near, far = vectors[anchors[outer]], vectors[outer]
    for _ in range(6):
        middle = (near + far) / np.linalg.norm(near + far, axis=1, keepdims=True)
        within = region.contains(Directions.from_vectors(middle))[:, None]
        near, far = np.where(within, middle, near), np.where(within, far, middle)
    vectors[outer] = near
    return Directions.from_vectors(vectors[used]), cells.reshape(-1, 3)
