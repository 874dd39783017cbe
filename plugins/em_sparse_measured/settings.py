"""The options that all measured data take."""

from dataclasses import replace
from typing import Any

import numpy as np

from em_sparse.plugin import InputError, SampledArray, Samples, Source, gather

SETTINGS = ("level", "time_convention", "negative_theta", "phase_reference", "max_gap", "repeats")


def measured_array(parts: list[Samples], source: Source, notes: list[str], **found: Any) -> SampledArray:
    """`found` holds what the files themselves show, which an option overrides."""
    if not parts:
        raise InputError("it holds no samples.", source.paths[0])
    if source.choice("time_convention", "+jwt", "-jwt") == "-jwt":
        for part in parts:
            np.conjugate(part.values, out=part.values)
    if level := source.choice("level", "realized-gain", "realised-gain", "relative"):
        found["calibrated"] = level != "relative"
    if reference := source.choice("phase_reference", "fixed", "drifting"):
        found["drifting"] = reference == "drifting"
    if negative_theta := source.choice("negative_theta", "continuous", "mirrored"):
        found["negative_theta"] = negative_theta
    repeats = source.choice("repeats", "first") is not None
    array = gather(parts, repeats=repeats, max_gap_deg=source.number("max_gap", zero=True), **found)
    return replace(array, origin=replace(array.origin, warnings=(*notes, *array.origin.warnings)))
