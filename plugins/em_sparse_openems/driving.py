"""A model with sources, probes and near-field dumps put in, and the job that turns those into a far field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from em_sparse.plugin import (
    SIGNATURE,
    ComplexArray,
    Excitation,
    Export,
    InputError,
    RealArray,
    same_frequency,
    wavenumber,
)
from em_sparse.plugin.simulation import port_loads
from em_sparse_openems.model import Port, Structure

_END_ENERGY = 1e-5  # of its peak
_MOST_STEPS = 1_000_000
_OPEN_OHMS, _SHORT_OHMS = 1e9, 1e-6
_DUMP_SAMPLES = 25  # for each wavelength
_DELAY_PERIODS = 3
_GOLDEN = (3 - np.sqrt(5)) / 2
_INSTRUCTIONS = (
    "In an empty folder, run openEMS FILE.xml, and then nf2ff FILE.nf2ff, which writes nf2ff.h5. The phases are delays,"
    " so the far field is the design's only at its own frequency. Its level is that of the pulse's spectrum."
)


@dataclass(frozen=True, eq=False)
class Drive:
    """Each port's source: its field in V/m, and its delay in seconds. `time_step` is None for openEMS's own choice."""

    fields: RealArray
    delays: RealArray
    time_step: float | None = None


def pulse_for(structure: Structure, frequencies_hz: Sequence[float]) -> tuple[float, float]:
    """The model's own Gaussian pulse if it covers these frequencies, and otherwise one that does."""
    low, high, own = min(frequencies_hz), max(frequencies_hz), structure.pulse
    if own and own[0] - own[1] <= low and high <= own[0] + own[1]:
        return own
    return (low + high) / 2, max((low + high) / 4, 0.75 * (high - low))


def model_xml(details: Mapping[str, Any], frequencies_hz: Sequence[float], pulse: Sequence[float], drive: Drive) -> str:
    structure = Structure.parse(details["xml"])
    settings, properties = structure.root.find("FDTD"), structure.root.find("ContinuousStructure/Properties")
    assert settings is not None and properties is not None
    settings[:] = [child for child in settings if child.tag != "Excitation"]
    SubElement(settings, "Excitation", Type="0", f0=_text(pulse[0]), fc=_text(pulse[1]))
    settings.set("f_max", _text(pulse[0] + pulse[1]))
    settings.set("NumberOfTimesteps", settings.get("NumberOfTimesteps", str(_MOST_STEPS)))
    settings.set("endCriteria", _text(_END_ENERGY))
    if drive.time_step is not None:
        settings.attrib.pop("TimeStepFactor", None)
        settings.set("TimeStep", _text(drive.time_step))
    for number, (port, load) in enumerate(zip(structure.ports, port_loads(details), strict=True)):
        if load is not None and load.imag:
            raise InputError(f"the load on port {port.name} has a reactance, and an openEMS port is a resistor.")
        port.element.set("R", _text(_OPEN_OHMS if load is None else load.real or _SHORT_OHMS))
        _add_port(properties, port, number + 1, drive.fields[number], drive.delays[number])
    resolution = 2 * np.pi / wavenumber(max(frequencies_hz)) / _DUMP_SAMPLES / structure.unit
    for name, kind in (("E", "10"), ("H", "11")):
        dump = SubElement(properties, "DumpBox", Name=f"nf2ff_{name}", DumpType=kind, DumpMode="1", FileType="1")
        dump.set("OptResolution", _text(*[resolution] * 3))
        SubElement(dump, "FD_Samples").text = _frequency_list(frequencies_hz)
        _add_boxes(dump, _faces(structure))
    return _document(structure.root)


def far_field_xml(
    structure: Structure, frequencies_hz: Sequence[float], step_deg: float, thetas: int, phis: int
) -> str:
    job = Element("nf2ff", Outfile="nf2ff.h5", freq=_frequency_list(frequencies_hz), Center="0,0,0")
    for face in range(len(_faces(structure))):
        SubElement(job, "Planes", E_Field=f"nf2ff_E_{face}.h5", H_Field=f"nf2ff_H_{face}.h5")
    if structure.grounded:
        SubElement(job, "Mirror", Type="PEC", Dir="2", Pos=_text(structure.box[0, 2] * structure.unit))
    for name, count in (("theta", thetas), ("phi", phis)):
        SubElement(job, name).text = _text(*np.radians(step_deg * np.arange(count)))
    return _document(job)


def combined_drive(excitation: Excitation) -> tuple[Drive, float]:
    """The sources that give this excitation, and the spectral level of the incident waves that stands for 1 √W.

    openEMS rounds a delay down to whole time steps. So the step is set for the multiples of its phase to spread evenly
    round the circle, and each port takes the best of those within a few periods, with either sign.
    """
    details, frequency_hz = excitation.details, excitation.frequency_hz
    if "xml" not in details or "incident" not in details or frequency_hz is None:
        raise InputError(
            "an openEMS model is needed, and these patterns came with none. Give it as `model` in the spec."
        )
    row = next(row for row, each in enumerate(details["frequencies_hz"]) if same_frequency(each, frequency_hz))
    waves = dict(zip(excitation.names, excitation.waves, strict=True))
    # A source of 1 V/m gave these incident waves, which were then referred to the ports' own resistance.
    per_field: ComplexArray = np.array(details["incident"][row]) @ [1, 1j]
    ohms = np.array(
        [complex(load or 0).real or own for load, own in zip(port_loads(details), details["ohms"], strict=True)]
    )
    wanted = np.array([waves.get(name, 0) for name in details["names"]]) / per_field * np.sqrt(details["ohms"] / ohms)
    half_period = np.ceil(0.5 / frequency_hz / details["time_step"] - _GOLDEN) + _GOLDEN  # in steps
    time_step = 0.5 / frequency_hz / half_period
    steps = np.arange(int(2 * _DELAY_PERIODS * half_period))
    agreement = (wanted[:, None] * np.exp(1j * np.pi * steps / half_period)).real
    best = np.argmax(np.abs(agreement), axis=1)
    fields = agreement[np.arange(len(wanted)), best]
    # A source adds its field at every step, so it is stronger where the steps are shorter.
    level = details["time_step"] / time_step / np.abs(fields).max()
    return Drive(fields / np.abs(fields).max(), (best + 0.5) * time_step, time_step), level


def export_model(excitation: Excitation) -> Export:
    drive, details = combined_drive(excitation)[0], excitation.details
    frequencies = [float(excitation.frequency_hz or 0)]
    structure = Structure.parse(details["xml"])
    job = far_field_xml(structure, frequencies, 2, 46 if structure.grounded else 91, 181)
    return Export({".xml": model_xml(details, frequencies, details["pulse"], drive), ".nf2ff": job}, _INSTRUCTIONS)


def _add_port(properties: Element, port: Port, number: int, field: float, delay: float) -> None:
    low, high = np.minimum(port.start, port.stop), np.maximum(port.start, port.stop)
    along, middle = np.arange(3) == port.axis, (low + high) / 2
    sign = float(np.sign(port.stop - port.start)[port.axis])
    if field:
        source = SubElement(properties, "Excitation", Name=f"port_excite_{number}", Type="0", Delay=_text(delay))
        source.set("Excite", _text(*(-sign * field * along)))
        _add_boxes(source, [(low, high)])
    voltage = SubElement(properties, "ProbeBox", Name=f"port_ut_{number}", Type="0", Weight=_text(-sign))
    _add_boxes(voltage, [(np.where(along, low, middle), np.where(along, high, middle))])
    current = SubElement(properties, "ProbeBox", Name=f"port_it_{number}", Type="1", Weight=_text(sign))
    current.set("NormDir", str(port.axis))
    _add_boxes(current, [(np.where(along, middle, low), np.where(along, middle, high))])


def _faces(structure: Structure) -> list[tuple[RealArray, RealArray]]:
    low, high = structure.box
    sides = [(np.arange(3) == axis, corner) for axis in range(3) for corner in (low, high)]
    if structure.grounded:
        del sides[4]
    return [(np.where(across, corner, low), np.where(across, corner, high)) for across, corner in sides]


def _add_boxes(owner: Element, boxes: Sequence[tuple[RealArray, RealArray]]) -> None:
    primitives = SubElement(owner, "Primitives")
    for corners in boxes:
        box = SubElement(primitives, "Box", Priority="0")
        for name, corner in zip(("P1", "P2"), corners, strict=True):
            SubElement(box, name, dict(zip("XYZ", map(_text, corner), strict=True)))


def _frequency_list(frequencies_hz: Sequence[float]) -> str:
    """nf2ff looks its frequencies up among those of the dumps in single precision, and needs an exact match."""
    return _text(*np.array(frequencies_hz, np.float32).tolist())


def _text(*values: float) -> str:
    return ",".join(f"{value + 0.0:.15g}" for value in values)


def _document(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?><!-- {SIGNATURE} -->\n{tostring(root, encoding="unicode")}\n'
