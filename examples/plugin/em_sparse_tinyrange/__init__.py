"""An adapter for a made-up format, to copy from.

A .tiny file is one port: a line with the frequency in MHz, and then rows of θ, φ, and the real and imaginary parts of
Eθ and Eφ. The fields are r·E in peak volts for 1 W, under exp(−jωt).
"""

import json
from pathlib import Path

import numpy as np

from em_sparse.plugin import (
    Adapter,
    Excitation,
    Export,
    Lines,
    PortPattern,
    Reading,
    Source,
    assemble,
    fold,
    gain_scale,
    tabulate,
    within,
)


class TinyRange(Adapter):
    def recognises(self, source: Source) -> bool:
        return bool(source.files(".tiny"))

    def read(self, source: Source) -> Reading:
        paths = source.files(".tiny") or source.paths
        return Reading(assemble(map(read_port, paths), len(paths)))

    def export(self, excitation: Excitation) -> Export:
        # Reading conjugated the patterns, so the weights go back conjugated.
        weights = {name: [wave.real, -wave.imag] for name, wave in zip(excitation.names, excitation.waves, strict=True)}
        return Export({".json": json.dumps(weights)}, "Load the file into the range's beamformer.")


def read_port(path: Path) -> PortPattern:
    lines = Lines(path, comment="#")
    (megahertz,) = lines.numbers(1, "the frequency")
    rows = np.concatenate([np.zeros((0, 6)), *lines.parts(6, "the pattern")])
    lines.require_end("this is not a row of the pattern.")
    if not len(rows):
        raise lines.error("no rows follow the frequency.")
    field = (rows[:, 2::2] - 1j * rows[:, 3::2]) * gain_scale(1.0)
    with within(path):
        grid, table = fold(*tabulate(rows[:, 0], rows[:, 1], field[:, None]))
    return PortPattern(name=path.stem, grid=grid, field=table, frequencies_hz=(megahertz * 1e6,), file=path)


ADAPTER = TinyRange()
