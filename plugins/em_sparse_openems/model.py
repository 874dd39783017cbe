"""A user's XML model: its structure, its mesh and its lumped ports, without its sources, probes and dumps."""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

import numpy as np

from em_sparse.plugin import InputError, RealArray, find_file, natural_key, read_text
from em_sparse.plugin.simulation import Model

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")

_BOUNDARIES = {"0": "PEC", "1": "PMC", "2": "MUR", "3": "PML_8"}
_NOT_THE_STRUCTURE = ("Excitation", "ProbeBox", "DumpBox")
_CLEARANCE = 2  # cells between an absorbing boundary and the surface on which the near field is recorded


@dataclass(frozen=True, eq=False)
class Port:
    """A resistor from `start` to `stop`, in drawing units. Its voltage counts along `axis` towards `stop`."""

    name: str
    element: Element
    start: RealArray
    stop: RealArray
    axis: int
    ohms: float


@dataclass(frozen=True, eq=False)
class Structure:
    """`unit` is the drawing unit in metres. `box` has the two far corners of the surface that encloses the antenna.

    `ground` is the height of the mesh's lowest plane if that is an infinite ground. The box then reaches a cell below.
    """

    root: Element
    unit: float
    ports: tuple[Port, ...]
    box: RealArray
    ground: float | None

    @property
    def grounded(self) -> bool:
        return self.ground is not None

    @classmethod
    def parse(cls, text: str, path: Path | None = None) -> "Structure":
        """Shapes within the folder of `path` are taken in. Any other reference to a file is refused."""
        try:
            root = _document(text, path)
            properties, grid = (
                _child(root, f"ContinuousStructure/{name}") for name in ("Properties", "RectilinearGrid")
            )
            if any(each.get(name, "0") != "0" for each in root.iter() for name in ("CoordSystem", "CylinderCoords")):
                raise ValueError("only Cartesian meshes and shapes are supported")
            properties[:] = [child for child in properties if child.tag not in _NOT_THE_STRUCTURE]
            for owner in properties:  # colours are drawn at random, and would make one model look like two
                owner[:] = [child for child in owner if child.tag not in ("FillColor", "EdgeColor")]
            _take_in_shapes(root, path)
            box, ground = _recording_box(grid, _child(root, "FDTD/BoundaryCond"))
            ports = _ports(properties)
            if outside := [
                port.name for port in ports if np.any(np.abs(port.start - box.mean(0)) > np.ptp(box, axis=0) / 2)
            ]:
                raise ValueError(
                    f"port {outside[0]} lies in or next to an absorbing boundary. Leave more air around it"
                )
            return cls(root, _positive(grid, "DeltaUnit", "1"), ports, box, ground)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{error}.", path) from None

    @property
    def text(self) -> str:
        return tostring(self.root, encoding="unicode")

    @property
    def pulse(self) -> tuple[float, float] | None:
        """The centre and the half width in hertz of the model's own Gaussian pulse."""
        signal = self.root.find("FDTD/Excitation")
        try:
            return (
                (float(signal.attrib["f0"]), _positive(signal, "fc"))
                if signal is not None and signal.get("Type") == "0"
                else None
            )
        except (KeyError, ValueError):
            return None


def read_model(path: Path, impedance: float | None) -> Model:
    text = read_text(path)
    structure, warnings = Structure.parse(text, path), []
    if "<FDTD" not in text:
        warnings.append(f"{path.name} holds no FDTD settings. The outer 8 cells on every side are made absorbing.")
    probed = set(re.findall(r'Name="[^"]*port_ut_?(\d+)', text))
    if len(probed) > len(structure.ports):
        warnings.append(
            f"{path.name} has ports without a lumped resistor. They are not driven, and not in the S matrix."
        )
    details = {
        "xml": structure.text,
        "names": [port.name for port in structure.ports],
        "ohms": [impedance or port.ohms for port in structure.ports],
    }
    frequencies = (structure.pulse[0],) if structure.pulse and 0 < structure.pulse[0] < np.inf else ()
    return Model(details=details, frequencies_hz=frequencies, path=path, warnings=tuple(warnings))


def _document(text: str, path: Path | None) -> Element:
    from defusedxml.ElementTree import fromstring

    try:
        root = fromstring(text.lstrip(), forbid_dtd=True)
    except ParseError as error:
        raise InputError(f"this is not valid XML: {str(error).partition(':')[0]}.", path, error.position[0]) from None
    except ValueError:
        raise ValueError("a model may not declare a document type or entities") from None
    if root.tag == "ContinuousStructure":  # all that CSXCAD's Write2XML saves
        structure, root = root, Element("openEMS")
        root.append(structure)
    if root.find("FDTD") is None:
        settings = Element("FDTD")
        SubElement(settings, "BoundaryCond", dict.fromkeys(SIDES, "PML_8"))
        root.insert(0, settings)
    return root


def _child(parent: Element, name: str) -> Element:
    if (child := parent.find(name)) is None:
        raise ValueError(f"<{parent.tag}> has no <{name}>")
    return child


def _numbers(text: str | None, what: str) -> RealArray:
    try:
        values = np.array((text or "").split(","), float)
    except ValueError:
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise ValueError(f'{what} must be plain numbers, not "{(text or "")[:40]}"')
    return values


def _positive(element: Element, name: str, default: str | None = None) -> float:
    value = float(_numbers(element.get(name, default), f"{name} of <{element.tag}>")[0])
    if value <= 0:
        raise ValueError(f"{name} of <{element.tag}> must be above zero")
    return value


def _take_in_shapes(root: Element, path: Path | None) -> None:
    for element in list(root.iter()):
        for key in [key for key in element.attrib if key.lower() in ("file", "filename")]:
            name = element.attrib.pop(key)
            shape = path and find_file(path.parent, name).resolve()
            inside = path and shape and shape.is_relative_to(path.parent.resolve()) and shape.is_file()
            if (
                not inside
                or shape is None
                or element.tag != "PolyhedronReader"
                or shape.suffix.lower() not in (".stl", ".ply")
            ):
                cause = f'<{element.tag}> names the file "{name}". A model may use only STL and PLY shapes that lie in'
                raise ValueError(f"{cause} its own folder or below it")
            import pyvista

            mesh = pyvista.read(shape).triangulate()
            if not mesh.n_cells:
                raise ValueError(f'the shape "{name}" is empty or damaged')
            element.tag = "Polyhedron"
            element.attrib.pop("FileType", None)
            for tag, rows in (("Vertex", mesh.points), ("Face", mesh.regular_faces)):
                for row in rows:
                    SubElement(element, tag).text = ",".join(f"{value:.9g}" for value in row)


def _recording_box(grid: Element, boundaries: Element) -> tuple[RealArray, float | None]:
    box, grounded = np.zeros((2, 3)), False
    for axis, letter in enumerate("XYZ"):
        lines = np.unique(_numbers(_child(grid, f"{letter}Lines").text, f"the {letter} mesh lines"))
        depths = []
        for side in SIDES[2 * axis : 2 * axis + 2]:
            kind = boundaries.get(side, "0")
            kind = _BOUNDARIES.get(kind, kind)
            if side == "zmin" and kind == "PEC":
                grounded = True
                depths.append(0)
            elif match := re.fullmatch(r"MUR|PML_(\d+)", kind):
                depths.append(int(match[1] or 0) + _CLEARANCE)
            else:
                raise ValueError(f"the boundary {side} is {kind}. Each must absorb, but zmin may be a PEC ground")
        if sum(depths) + 2 >= len(lines):
            raise ValueError(f"the {len(lines)} {letter} mesh lines leave no room within the absorbing boundaries")
        box[:, axis] = lines[depths[0]], lines[-1 - depths[1]]
    if grounded:
        box[0, 2] -= lines[1] - lines[0]
    return box, float(lines[0]) if grounded else None


def _ports(properties: Element) -> tuple[Port, ...]:
    elements = [each for each in properties.findall("LumpedElement") if "port" in each.get("Name", "").lower()]
    if not elements:
        raise ValueError('it has no lumped port: a <LumpedElement> with "port" in its name, as AddLumpedPort makes')
    labels = [each.attrib["Name"] for each in elements]
    numbers = [match[1] if (match := re.search(r"(\d+)$", label)) else label for label in labels]
    names = numbers if len(set(numbers)) == len(numbers) else labels
    ports = []
    for name, element in zip(names, elements, strict=True):
        shapes, axis = list(_child(element, "Primitives")), element.get("Direction")
        plain = len(shapes) == 1 and shapes[0].tag == "Box" and shapes[0].find("Transformation/*") is None
        if not plain or axis not in ("0", "1", "2") or names.count(name) > 1:
            raise ValueError(f"port {name} needs a name of its own, a Direction, and one box that is not transformed")
        start, stop = (
            _numbers(",".join(_child(shapes[0], corner).get(letter, "") for letter in "XYZ"), f"port {name}'s corners")
            for corner in ("P1", "P2")
        )
        if len(start) != 3 or len(stop) != 3 or start[int(axis)] == stop[int(axis)]:
            raise ValueError(f"port {name} has no length along its direction")
        ports.append(Port(name, element, start, stop, int(axis), _positive(element, "R")))
    return tuple(sorted(ports, key=lambda port: natural_key(port.name)))
