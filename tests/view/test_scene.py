"""What the 3D scene holds, against geometry and closed forms."""

import base64
import json
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from hypothesis import given, settings
from hypothesis import strategies as st

import em_sparse as em
from em_sparse.view.scene.choice import Choice
from em_sparse.view.scene.meshes import blocks_of
from em_sparse.view.scene.subject import Subject
from tests.support import chebyshev_db, dipole, dipole_array, line, problem, unit_vectors


def modelled(group, theta, phi, *masks, goal="gain", polarization=None):
    wanted = problem(goal, *masks, theta=theta, phi=phi, polarization=polarization, unit="wavelength")
    return em.synthesize([em.Group(**group)], wanted, time_limit=1)


def rays(blocks, name):
    """A part's points, counted from where the far field's axes meet."""
    return np.asarray(blocks[name].points) - blocks["far field axes"].points[0]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def port_blocks(array, port, field):
    choice = Choice(Subject.of_array(array), port=port, field=field)
    return blocks_of(choice.picture, choice.field, choice.range_db)


def glyphs(block):
    """Each port's points."""
    return {port: np.asarray(block.points)[block["port"] == port] for port in np.unique(block["port"])}


@settings(max_examples=6)
@given(st.sampled_from([0.0, 180.0, 90.0]) | st.floats(1, 179), st.sampled_from([0.0, 359.9]) | st.floats(0, 360))
def test_the_farthest_point_and_the_arrow_lie_in_the_beams_direction(theta, phi):
    # Isotropic elements that fill a volume, driven for gain, add in phase in the beam's direction and nowhere else.
    points = np.random.default_rng(1).uniform(-1.5, 1.5, (12, 3))
    blocks = modelled({"shape": "points", "points": points}, theta, phi).meshes()
    for name in ("pattern", "beam"):
        farthest = rays(blocks, name)[np.argmax(np.linalg.norm(rays(blocks, name), axis=1))]
        assert unit(farthest) == pytest.approx(unit_vectors(theta, phi), abs=1e-6)


@pytest.mark.parametrize("field", ["co", "cross", "total"])
def test_each_point_stands_at_the_level_of_the_dipoles_sum(square, field):
    blocks = square.meshes(beam=2, field=field, range_db=30)
    points = rays(blocks, "pattern")
    seen = np.linalg.norm(points, axis=1) > 1e-6
    points, drawn_db = points[seen], blocks["pattern"]["level_db"][seen]
    theta = np.degrees(np.arctan2(np.hypot(*points.T[:2]), points[:, 2]))
    phi = np.degrees(np.arctan2(points[:, 1], points[:, 0]))

    def components(theta, phi):
        total = sum(
            a * dipole(theta, phi, (0, 1, 0), at)
            for a, at in zip(square.excitations[1], square.array.positions, strict=True)
        )
        sine, cosine = np.sin(np.radians(phi)), np.cos(np.radians(phi))
        co, cross = total[..., 0] * sine + total[..., 1] * cosine, total[..., 0] * cosine - total[..., 1] * sine
        return {"co": abs(co), "cross": abs(cross), "total": np.hypot(abs(co), abs(cross))}

    expected_db = 20 * np.log10(components(theta, phi)[field] / components(20, 200)["co"] + 1e-30)
    away = theta < 179.9  # at the south pole, Ludwig's components depend on a φ that a point does not tell
    assert drawn_db[away] == pytest.approx(expected_db[away], abs=0.02)
    slope, offset = np.polyfit(drawn_db, np.linalg.norm(points, axis=1), 1)
    assert np.linalg.norm(points, axis=1) == pytest.approx(slope * drawn_db + offset)
    assert drawn_db.min() > -offset / slope >= -30.001


def test_the_surface_is_closed_at_the_poles_and_the_seam():
    blocks = modelled({"shape": "line", "length": 0.01, "count": 2}, 90, 90).meshes()
    radius, ball = (
        np.linalg.norm(rays(blocks, "pattern"), axis=1).max(),
        blocks["pattern"].clean(tolerance=1e-9, polys_to_lines=False),
    )
    assert ball.n_open_edges == 0
    assert ball.volume == pytest.approx(4 / 3 * np.pi * radius**3, rel=0.01)


@pytest.mark.parametrize(
    ("grid", "area"),
    [
        ({"theta": np.arange(0, 64, 3)}, 2 * np.pi * (1 - np.cos(np.radians(63)))),
        (
            {"theta": np.arange(31, 122, 5), "phi": np.arange(-45, 46, 5)},
            np.pi / 2 * (np.cos(np.radians(31)) - np.cos(np.radians(121))),
        ),
        ({"phi": [33]}, np.pi / 2),
        ({"theta": [90]}, np.pi),
    ],
    ids=["cap", "across the seam", "polar cut", "conical cut"],
)
def test_only_what_the_data_cover_is_drawn_and_a_cut_is_a_fan(grid, area):
    theta, phi = grid.get("theta", np.arange(0, 181, 5)), grid.get("phi", np.arange(0, 360, 5))
    everywhere_one = np.broadcast_to([1.0, 0], (1, len(theta), len(phi), 2))
    blocks = port_blocks(em.SampledArray.from_samples(theta, phi, everywhere_one), "1", "total")
    radius = np.linalg.norm(rays(blocks, "pattern"), axis=1).max()
    assert blocks["pattern"].area / radius**2 == pytest.approx(area, rel=0.02)


def test_glyphs_stand_at_the_elements_and_face_along_the_normals():
    arc = {"shape": "arc", "radius": 2, "phi": (-80, 80), "count": 21, "element": "huygens"}
    design = modelled(
        arc, 90, 0, {"theta": 90, "phi": (30, 330), "upper_db": -12}, goal="elements", polarization="theta"
    )
    blocks, waves = design.meshes(), design.excitations[0]
    sites = 2 * unit_vectors(90, np.linspace(-80, 80, 21))
    discs, pins, bars = (glyphs(blocks[f"elements{name}"]) for name in ("", ": normals", ": polarisation"))
    assert list(discs) == np.flatnonzero(waves).tolist()
    assert blocks["candidates"].points == pytest.approx(sites[waves == 0])
    assert np.linalg.norm(blocks["surface 1"].points, axis=1) == pytest.approx(2)
    areas = []
    for port, disc in discs.items():
        assert disc.mean(axis=0) == pytest.approx(sites[port])
        assert abs(np.linalg.svd(disc - sites[port])[2][-1] @ sites[port]) == pytest.approx(2)  # its thinnest way
        assert unit(pins[port].mean(axis=0) - sites[port]) == pytest.approx(sites[port] / 2)
        assert abs(np.linalg.svd(bars[port] - sites[port])[2][0]) == pytest.approx([0, 0, 1], abs=1e-6)
        assert blocks["elements"]["phase_deg"][blocks["elements"]["port"] == port] == pytest.approx(
            np.angle(waves[port], deg=True)
        )
        areas.append(np.ptp(disc[:, 2]) ** 2)
    assert np.array(areas) / max(areas) == pytest.approx(np.abs(waves[waves != 0]) / np.abs(waves).max(), rel=0.03)


def test_imported_ports_face_where_they_radiate_and_idle_ones_stay():
    theta, phi = np.arange(0, 181, 10)[:, None], np.arange(0, 360, 10)
    facing_y = (1 + unit_vectors(theta, phi)[..., 1:2]) / 2
    patterns = [dipole(theta, phi, (1, 0, 1j), at) * facing_y for at in line(5)]
    array = em.SampledArray.from_samples(theta, phi, patterns, positions=line(5), frequency_hz=3e9)
    wanted = problem("elements", {"theta": 90, "phi": (0, 30), "upper_db": -12}, theta=90, phi=90, polarization="theta")
    design = em.synthesize(array, wanted, time_limit=1)
    blocks, driven = design.meshes(), design.excitations[0] != 0
    assert list(glyphs(blocks["idle ports"])) == np.flatnonzero(~driven).tolist() != []
    for port, pin in glyphs(blocks["elements: normals"]).items():
        assert unit(pin.mean(axis=0) - line(5)[port]) == pytest.approx([0, 1, 0], abs=0.01)
    assert list(glyphs(blocks["elements: minor axis"])) == np.flatnonzero(driven).tolist()  # circular: a cross


def test_a_ports_pattern_stands_at_its_place_in_realised_gain():
    blocks = port_blocks(dipole_array(line(4)), "4", "total")
    assert blocks["pattern"].center == pytest.approx([75, 0, 0], abs=0.05)
    assert blocks["pattern"]["level_db"].max() == pytest.approx(10 * np.log10(1.5), abs=1e-3)


def test_data_without_phases_still_show_their_total_field():
    array = dipole_array(line(2))
    blocks = port_blocks(replace(array, patterns=np.abs(array.patterns).astype(complex), phased=False), "2", None)
    along_y = unit(rays(blocks, "pattern")[strong := blocks["pattern"]["level_db"] > -10])[:, 1]
    assert blocks["pattern"]["level_db"][strong] == pytest.approx(10 * np.log10(1.5 * (1 - along_y**2)), abs=0.05)


def test_the_marks_are_where_the_check_finds_the_mask_missed_or_tightest(missed, square):
    blocks = missed.meshes(range_db=60)
    assert blocks["mask 1, upper edge"]["level_db"] == pytest.approx(-40)
    assert blocks["missed"]["level_db"].max() == pytest.approx(chebyshev_db(8, 0.3), abs=0.01)
    assert blocks["missed"]["level_db"].min() > -40
    u, v, _ = unit(rays(blocks, "missed")).T
    assert np.abs(v).max() < 1e-6
    assert np.abs(u).min() == pytest.approx(0.3, abs=1e-6)

    blocks, mask = square.meshes(beam=2), square.summary["masks"][2]
    assert "missed" not in blocks.keys()  # noqa: SIM118
    assert unit(rays(blocks, "tightest")[0]) == pytest.approx(unit_vectors(mask["theta_deg"], mask["phi_deg"]))
    assert blocks["tightest"]["level_db"] == pytest.approx(-14 - mask["margin_db"], abs=1e-6)
    veil = unit(rays(blocks, "mask 1, upper veil"))
    assert np.linalg.norm(veil[:, :2] - unit_vectors(20, 200)[:2], axis=1).min() == pytest.approx(0.6, abs=2e-3)


def test_paraview_and_gltf_files_hold_the_scene(square, tmp_path):
    blocks, read = square.meshes(), pyvista.read(square.show(tmp_path / "a b.vtm"))
    assert read.keys() == blocks.keys()
    assert read["pattern"].points == pytest.approx(blocks["pattern"].points)
    assert np.array_equal(read["pattern"]["level_db"], blocks["pattern"]["level_db"])

    gltf = json.loads(square.show(tmp_path / "a.gltf").read_bytes())
    assert all(buffer["uri"].startswith("data:") for buffer in gltf["buffers"])
    views = [
        gltf["bufferViews"][gltf["accessors"][mesh["primitives"][0]["attributes"]["POSITION"]]["bufferView"]]
        for mesh in gltf["meshes"]
    ]
    points = [
        np.frombuffer(base64.b64decode(gltf["buffers"][view["buffer"]]["uri"].partition(",")[2]), "<f4")
        for view in views
    ]
    surface = max(points, key=len).reshape(-1, 3)
    assert np.ptp(surface, axis=0) == pytest.approx(np.ptp(blocks["pattern"].points, axis=0), rel=1e-5)
