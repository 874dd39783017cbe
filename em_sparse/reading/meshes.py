"""Surfaces from mesh files, through PyVista."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from em_sparse._types import RealArray
from em_sparse.antenna.faceted import Faceted
from em_sparse.errors import InputError

# A pickle runs code, and the others name further files to be read.
_REFUSED: tuple[str, ...] = (
    ".pkl",
    ".pickle",
    ".vtm",
    ".vtmb",
    ".vtpd",
    ".pvd",
    ".pvtk",
    ".pvti",
    ".pvtp",
    ".pvtr",
    ".pvts",
    ".pvtu",
)
_REFUSED += (".series", ".case", ".foam", ".xdmf", ".xmf", ".mhd", ".mha", ".nhdr", ".nrrd", ".inp", ".nek5000")
_HDF5 = (".hdf", ".vtkhdf", ".h5", ".h5m", ".med", ".cgns", ".hmf")
_SHARP_DEG = 35


def read_mesh(path: Path) -> Any:
    import pyvista

    from em_sparse.io.hdf5 import open_hdf5

    suffixes = [suffix.lower() for suffix in path.suffixes]
    names_others = {".gltf", ".glb"} & {*suffixes} and re.search(rb'"uri"\s*:\s*"(?!data:)', path.read_bytes())
    if names_others or {*_REFUSED} & {*suffixes}:
        raise InputError("such a file can run code or read other files. Save the surface as .stl, .ply or .vtp.", path)
    if {*_HDF5} & {*suffixes}:
        with open_hdf5(path):
            pass
    try:
        with pyvista.vtk_verbosity("off"):
            mesh = pyvista.read(path)
    except Exception as error:  # each of PyVista's readers fails in its own way
        raise InputError(f"PyVista cannot read it: {error}", path) from None
    mesh = mesh.combine() if isinstance(mesh, pyvista.MultiBlock) else mesh
    if not mesh.n_cells or not np.isfinite(mesh.points).all():
        raise InputError("it holds no surface. It is empty, cut short or damaged.", path)
    return mesh


def faceted(mesh: Any, scale: float, offset: RealArray, flip: bool) -> Faceted:
    """Normals point out of a closed or a convex surface, and up from a flat one; `flip` turns them round."""
    if not hasattr(mesh, "extract_surface"):
        raise InputError("mesh must be a PyVista data set. In a spec, name a `file` instead.", key=("mesh",))
    surface = mesh.extract_surface(algorithm=None).triangulate().clean()
    if not len(surface.faces) or not surface.area > 0:
        raise InputError("the mesh has no faces.")
    surface = type(surface).from_regular_faces(surface.points.astype(float), surface.regular_faces)
    surface = surface.compute_normals(split_vertices=True, feature_angle=_SHARP_DEG, consistent_normals=True)
    points, triangles = np.array(surface.points, float), np.array(surface.regular_faces)
    normals, corners = np.array(surface.point_data["Normals"], float), points[triangles]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    middles, facing = corners.mean(axis=1), normals[triangles].mean(axis=1) * areas[:, None]
    outward = np.sum((middles - np.average(middles, axis=0, weights=areas)) * facing) / areas.sum() ** 1.5
    mean = facing.sum(axis=0)
    sign = np.sign(outward if abs(outward) > 1e-4 else mean[np.argmax(np.abs(mean))]) or 1.0
    return Faceted(offset + points * scale, triangles[areas > 0], normals * (-sign if flip else sign))
