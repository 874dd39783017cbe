"""openEMS and nf2ff run on a model: once for each port, or once for all ports together."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from em_sparse.plugin import Excitation, InputError, Origin, SampledArray, gain_scale
from em_sparse.plugin.simulation import Driven, Job, Model, Sampling, port_loads
from em_sparse_openems.driving import (
    Drive,
    combined_drive,
    far_field_xml,
    model_waves,
    model_xml,
    pulse_for,
    time_step_for,
)
from em_sparse_openems.model import Structure
from em_sparse_openems.results import port_waves, read_far_field

_INSTALL = "Install openEMS (the package openems in Debian and Ubuntu), with the folder of its programs on the PATH."
_PATIENCE = 900.0  # seconds; openEMS is silent only while it builds its operator, and nf2ff throughout
_TIME_STEP = r"FDTD timestep is: ([\d.e+-]+) s"
_RINGING = 0.02  # of a port's peak voltage, at the end of the run


def solve_ports(model: Model, job: Job) -> SampledArray:
    details, frequencies = model.details, model.frequencies_hz
    structure = Structure.parse(details["xml"])
    sampling, pulse = _sampling(structure, frequencies[-1], False, job), pulse_for(structure, frequencies)
    time_step = time_step_for(_stable_step(details, frequencies, pulse, job), frequencies)
    count, ringing, unused = len(structure.ports), 0.0, ""
    sampling.require_room(len(frequencies), count, job.model)
    patterns = np.empty((len(frequencies), *sampling.grid.shape, 2, count), np.complex64)
    s, incident = np.empty((len(frequencies), count, count), complex), np.empty((len(frequencies), count), complex)
    for port in range(count):
        text = model_xml(details, frequencies, pulse, Drive(np.eye(count)[port], np.zeros(count), time_step))
        if (result := job.recall(key := ["openems", text, sampling.request(frequencies[-1])])) is None:
            result = _run(text, details, structure, sampling, frequencies, job, f"port {port + 1} of {count}")
            job.keep(key, **result)
        incident[:, port] = result["incident"][:, port]
        if not incident[:, port].all():
            raise InputError(
                f"port {structure.ports[port].name} is not excited. Put mesh lines on its faces.", job.model
            )
        s[:, :, port] = result["reflected"] / incident[:, port, None]
        for index, frequency_hz in enumerate(frequencies):
            field = sampling.refined(result["volts"][:, :, index], frequency_hz)
            patterns[index, ..., port] = field * gain_scale(1.0) / incident[index, port]
        ringing, unused = max(ringing, float(result["ringing"])), unused or str(result["unused"])
    warnings = list(model.warnings)
    if ringing > _RINGING:
        warnings.append(
            f"openEMS stopped while a port still rang at {ringing:.0%} of its peak voltage, so the results are rough."
            " Raise NumberOfTimesteps in the model."
        )
    if unused:
        warnings.append(f'openEMS did not use a shape of "{unused}". It may lie between the mesh lines.')
    learnt = {
        "frequencies_hz": list(frequencies),
        "pulse": list(pulse),
        "time_step": time_step,
        "incident": np.stack([incident.real, incident.imag], axis=-1).tolist(),
        "s": np.stack([s.real, s.imag], axis=-1).tolist(),
    }
    return SampledArray(
        names=tuple(details["names"]),
        grid=sampling.grid,
        patterns=patterns,
        frequencies_hz=frequencies,
        positions=np.array([(port.start + port.stop) / 2 for port in structure.ports]) * structure.unit,
        s=s,
        impedances=np.tile(np.array(details["ohms"], complex), (len(s), 1)),
        origin=Origin("openems", (model.path,) if model.path else (), {**details, **learnt}, tuple(warnings)),
    )


def solve_driven(excitation: Excitation, job: Job) -> Driven:
    (drive, level), details = combined_drive(excitation), excitation.details
    frequency_hz, structure = float(excitation.frequency_hz or 0), Structure.parse(details["xml"])
    sampling, text = (
        _sampling(structure, frequency_hz, True, job),
        model_xml(details, [frequency_hz], details["pulse"], drive),
    )
    result = _run(text, details, structure, sampling, [frequency_hz], job, "all ports")
    field = sampling.refined(result["volts"][:, :, 0], frequency_hz) * gain_scale(1.0) / level
    ports, loads = [details["names"].index(name) for name in excitation.names], port_loads(details)
    own, new = np.array(details["ohms"])[ports], np.array([complex(loads[port] or 0).real for port in ports])
    incident, reflected = model_waves(excitation)[ports], result["reflected"][0, ports] / level
    return Driven(
        SampledArray(
            names=("all",), grid=sampling.grid, patterns=field[None, ..., None], frequencies_hz=(frequency_hz,)
        ),
        ((own - new) * incident + (own + new) * reflected) / (2 * np.sqrt(own * new)),
    )


def _stable_step(
    details: Mapping[str, Any], frequencies_hz: Sequence[float], pulse: Sequence[float], job: Job
) -> float:
    """The time step that openEMS would choose."""
    count = len(details["names"])
    text = model_xml(details, frequencies_hz, pulse, Drive(np.ones(count), np.zeros(count)))
    if (kept := job.recall(key := ["openems time step", text])) is not None:
        return float(kept["seconds"])
    job.progress("openEMS: setting up the mesh")
    with job.folder() as folder:
        (folder / "model.xml").write_text(text, encoding="utf-8")
        command = ["openEMS", "model.xml", "--no-simulation", *_threads()]
        log = job.run(command, folder, install=_INSTALL, patience=_PATIENCE, done=_TIME_STEP)
    found = re.findall(_TIME_STEP, log)[0]
    job.keep(key, seconds=float(found))
    return float(found)


def _sampling(structure: Structure, frequency_hz: float, combined: bool, job: Job) -> Sampling:
    corners = np.stack(np.meshgrid(*structure.box.T), axis=-1).reshape(-1, 3) * structure.unit
    return Sampling.around(
        corners, frequency_hz, over_ground=structure.grounded, combined=combined, step_deg=job.step_deg
    )


def _run(
    text: str,
    details: Mapping[str, Any],
    structure: Structure,
    sampling: Sampling,
    frequencies_hz: Sequence[float],
    job: Job,
    label: str,
) -> dict[str, Any]:
    def watch(log: str) -> None:
        state = re.findall(r"Timestep:\s*(\d+).*\(-\s*([\d.]+)dB\)", log[-2000:])
        job.progress(f"openEMS, {label}" + (f": step {state[-1][0]}, energy down {state[-1][1]} dB" if state else ""))

    with job.folder() as folder:
        (folder / "model.xml").write_text(text, encoding="utf-8")
        request = far_field_xml(structure, frequencies_hz, *sampling.request(frequencies_hz[-1]))
        (folder / "job.xml").write_text(request, encoding="utf-8")
        log = job.run(["openEMS", "model.xml", *_threads()], folder, install=_INSTALL, patience=_PATIENCE, watch=watch)
        if not (folder / "nf2ff_E_0.h5").is_file():
            raise job.failure("openEMS wrote no fields.", folder / "openEMS.log")
        job.progress(f"nf2ff, {label}")
        job.run(["nf2ff", "job.xml"], folder, install=_INSTALL, patience=_PATIENCE)
        if not (folder / "nf2ff.h5").is_file():
            raise job.failure("nf2ff wrote no far field.", folder / "nf2ff.log")
        probes = [(folder / f"port_ut_{n + 1}", folder / f"port_it_{n + 1}") for n in range(len(structure.ports))]
        try:
            incident, reflected = port_waves(probes, np.array(details["ohms"]), frequencies_hz)
            volts = read_far_field(folder / "nf2ff.h5").volts
        except InputError as error:
            raise job.failure(f"openEMS gave no usable result: {error.cause}", folder / "openEMS.log") from None
        signals = np.abs([np.loadtxt(path, comments="%", usecols=1) for path, _ in probes]).max(axis=0)
    unused = re.search(r"Unused primitive .* property: (.*)!", log)
    return {
        "volts": volts,
        "incident": incident,
        "reflected": reflected,
        "ringing": signals[-len(signals) // 20 :].max() / max(signals.max(), 1e-300),
        "unused": unused[1] if unused else "",
    }


def _threads() -> list[str]:
    """openEMS takes every core unless it is told otherwise, and does not read the usual variable."""
    count = os.environ.get("OMP_NUM_THREADS", "")
    return [f"--numThreads={count}"] if count.isdecimal() else []
