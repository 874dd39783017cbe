"""Excitations and far fields for GRASP."""

import re

import numpy as np

from em_sparse.plugin import SIGNATURE, Excitation, Export, InputError, number_rows

_IDLE_DB = -300.0


def export_exi(excitation: Excitation) -> Export:
    # Fortran reads the row as a list, in which these characters part or end the values.
    names = [re.sub(r"[^\w.:\[\]()-]", "_", name, flags=re.ASCII) or "_" for name in excitation.names]
    if len(set(names)) < len(names):
        raise InputError("the ports' names differ only in characters that an .exi file cannot hold. Rename them.")
    levels = 20 * np.log10(np.maximum(np.abs(excitation.waves), 10 ** (_IDLE_DB / 20)))
    rows = [
        f"{name} {db:16.9f} {phase:16.9f}" for name, db, phase in zip(names, levels, excitation.phases_deg, strict=True)
    ]
    changed = [(old, new) for old, new in zip(excitation.names, names, strict=True) if old != new]
    return Export(
        {".exi": "\n".join([f"{SIGNATURE}: beam {excitation.beam}", "++++", *rows]) + "\n"},
        "In GRASP, give the file to the array as its excitations; the elements must have these names. Amplitudes are"
        f" dB, with {_IDLE_DB:.0f} for an idle element, and their powers add up to 1.",
        tuple(f'"{old}" is written as "{new}", and other such names likewise.' for old, new in changed[:1]),
    )


def export_cut(excitation: Excitation) -> Export:
    far, cuts = excitation.far_field(), []
    for phi, field in zip(far.phi_deg[:-1], far.field.swapaxes(0, 1), strict=False):
        header = f"0.0 {far.theta_deg[1]:.10g} {len(far.theta_deg)} {phi:.10g} 1 1 2"
        cuts.append(f"Field data in cuts. {SIGNATURE}\n{header}\n{number_rows(field[:, 0], field[:, 1])}")
    return Export({".cut": "".join(cuts)}, "The file holds polar cuts of θ and φ components, whose square is gain.")
