"""Excitations for CST: a VBA macro that combines the finished results, with no new solve."""

import re

import numpy as np

from em_sparse.plugin import SIGNATURE, Excitation, Export, InputError

_MACRO = """\
' {signature}. Amplitudes are peak waves: 1 is 0.5 W. Phases are degrees.
Sub Main
    With CombineResults
        .Reset
        .SetMonitorType "frequency"
        .EnableAutomaticLabeling False
        .SetLabel "em-sparse beam {beam}"
        .SetNone
{rows}
        .Run
    End With
End Sub
"""
_INSTRUCTIONS = (
    "In CST, open the solved project, then open the macro in the VBA editor (Home > Macros) and run it. The combined"
    ' far field appears with the label "em-sparse beam" and its number. The incident powers add up to 1 W.'
)


def export_macro(excitation: Excitation) -> Export:
    rows = []
    for name, wave in zip(excitation.names, excitation.waves, strict=True):
        # CST evaluates these arguments as expressions, so only digits may go in.
        if not (match := re.fullmatch(r"([0-9]+)(?:\(([0-9]+)\))?", name)):
            raise InputError(f'CST knows ports by number, and "{name}" is not one. Name files like "farfield [3].ffs".')
        amplitude, phase_deg = np.sqrt(2) * abs(wave), np.degrees(np.angle(wave)) + 0.0 if wave else 0
        arguments = ("port", match[1], match[2] or "1", f"{amplitude:.12g}", f"{phase_deg:.12g}")
        rows.append("        .SetExcitationValues " + ", ".join(f'"{each}"' for each in arguments))
    return Export(
        {".bas": _MACRO.format(signature=SIGNATURE, beam=excitation.beam, rows="\n".join(rows))}, _INSTRUCTIONS
    )
