"""A picture as PyVista meshes, and as the files that need no OpenGL: .vtm and .gltf."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from em_sparse.io.output import replacing
from em_sparse.view.scene.parts import Part, Picture
from em_sparse.view.style import level_colours, phase_colours


def mesh_of(picture: Picture, part: Part, range_db: float) -> Any:
    """A PolyData with the point arrays `level_db`, `port` (counted from 0) and `phase_deg`, where they apply."""
    import pyvista

    points, cells = picture.placed(part, range_db)
    packed = pyvista.CellArray.from_regular_cells(cells)
    mesh = pyvista.PolyData(np.asarray(points, float), **{("verts", "lines", "faces")[cells.shape[1] - 1]: packed})
    if part.levels_db is not None:
        mesh.point_data["level_db"] = np.nan_to_num(part.levels_db, nan=picture.top_db - range_db)
    if part.copies is not None:
        mesh.point_data["port"] = np.repeat(part.copies.ports, len(part.points))
        if part.copies.phases_deg is not None:
            mesh.point_data["phase_deg"] = np.repeat(part.copies.phases_deg, len(part.points))
    return mesh.remove_unused_points() if part.sphere is not None else mesh


def blocks_of(picture: Picture, field: str, range_db: float) -> Any:
    """A MultiBlock with a named block for each part, all in one frame."""
    import pyvista

    parts = [part for part in picture.shown(field) if len(part.cells)]
    return pyvista.MultiBlock({part.name: mesh_of(picture, part, range_db) for part in parts})


def add_part(plotter: Any, picture: Picture, part: Part, range_db: float, scale: float = 1.0) -> Any:
    """Draw a part, with lines and dots `scale` times as wide, and return its actor."""
    mesh, solid = mesh_of(picture, part, range_db), part.cells.shape[1] == 3
    look: dict[str, Any] = {"color": part.colour}
    if part.colour is None and part.levels_db is None:
        look = {"scalars": "phase_deg", "cmap": phase_colours(), "clim": (-180, 180)}
    elif part.colour is None:
        limits = (picture.top_db - range_db, picture.top_db)
        mesh["level_db"] = np.clip(mesh["level_db"], *limits)  # as the radius is, so that the two go together
        look = {"scalars": "level_db", "cmap": level_colours(), "clim": limits}
    return plotter.add_mesh(
        mesh,
        opacity=part.opacity,
        lighting=solid and (part.opacity == 1 or part.levels_db is None),
        smooth_shading=solid,
        split_sharp_edges=solid and part.levels_db is None and part.copies is None,
        ambient=0.55,
        diffuse=0.5,
        line_width=part.width * scale,
        point_size=part.width * scale,
        render_points_as_spheres=part.cells.shape[1] == 1,
        show_scalar_bar=False,
        reset_camera=False,
        render=False,
        **look,
    )


def write_vtm(path: Path, picture: Picture, field: str, range_db: float, protected: tuple[Path, ...]) -> None:
    """The index, and a .vtp file for each block in a folder named like scene-parts."""
    blocks, folder = blocks_of(picture, field, range_db), path.with_name(f"{path.stem}-parts")
    targets = [folder / f"{path.stem}-{number}.vtp" for number in range(len(blocks))]
    root = ElementTree.Element("VTKFile", type="vtkMultiBlockDataSet", version="1.0")
    index = ElementTree.SubElement(root, "vtkMultiBlockDataSet")
    with replacing([path], protected=protected) as (draft,), replacing(targets, protected=protected) as drafts:
        for number, (name, part) in enumerate(zip(blocks.keys(), drafts, strict=True)):
            blocks[name].save(part)
            ElementTree.SubElement(index, "DataSet", index=str(number), name=name, file=f"{folder.name}/{part.name}")
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)


def write_gltf(path: Path, picture: Picture, field: str, range_db: float) -> None:
    import pyvista

    with pyvista.vtk_verbosity("off"):
        plotter = pyvista.Plotter(off_screen=True)
        for part in picture.shown(field, "far field"):
            if len(part.cells):
                add_part(plotter, picture, part, range_db)
        plotter.export_gltf(str(path))
        plotter.close()
