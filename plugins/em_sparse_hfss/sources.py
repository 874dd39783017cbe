"""Excitations for HFSS: a file for Edit Sources, and a script that sets the same values."""

import csv
import io
import json

import numpy as np

from em_sparse.plugin import SIGNATURE, Excitation, Export, spreadsheet_text

# AEDT runs scripts in IronPython 2.7, so this is written for Python 2 and 3 alike.
_SCRIPT = """\
# {signature}. In HFSS, open the design and choose Tools > Run Script.
SOURCES = [
{rows}
]

settings = ["IncludePortPostProcessing:=", False, "SpecifySystemPower:=", False{terminal_setting}]
sources = [["Name:=", name, "Magnitude:=", magnitude, "Phase:=", phase] for name, magnitude, phase in SOURCES]
design = oDesktop.GetActiveProject().GetActiveDesign()
design.GetModule("Solutions").EditSources([settings] + sources)
"""
_INSTRUCTIONS = (
    "In HFSS, choose HFSS > Fields > Edit Sources > Load From File and pick the .csv file, or run the .py file with"
    " Tools > Run Script. Use the script if the source names hold commas. The incident powers add up to 1 W."
)


def export_sources(excitation: Excitation) -> Export:
    terminal_watts = excitation.details.get("terminal_watts", {})
    if excitation.form == "hfss-terminal" and not terminal_watts:
        ohms = np.full(len(excitation.names), 50.0) if excitation.impedances is None else excitation.impedances.real
        terminal_watts = dict(zip(excitation.names, 1 / (2 * ohms), strict=True))
    rows = []
    for name, wave, phase_deg in zip(excitation.names, excitation.waves, excitation.phases_deg, strict=True):
        # A modal source's magnitude is its incident power; a terminal's is its incident peak voltage.
        volts = abs(wave) / np.sqrt(float(terminal_watts.get(name, 1.0)))
        magnitude = f"{volts:.12g}V" if name in terminal_watts else f"{abs(wave) ** 2:.12g}W"
        rows.append((name, magnitude, f"{phase_deg:.12g}deg"))

    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerows([("Source", "Magnitude", "Phase"), *((spreadsheet_text(name), *rest) for name, *rest in rows)])
    script = _SCRIPT.format(
        signature=SIGNATURE,
        rows="\n".join(
            f"    ({_literal(name)}, {json.dumps(magnitude)}, {json.dumps(phase)})," for name, magnitude, phase in rows
        ),
        terminal_setting=', "UseIncidentVoltage:=", True' if terminal_watts else "",
    )
    instructions = _INSTRUCTIONS + (" For the .csv file, select Incident Voltage first." if terminal_watts else "")
    warnings = []
    if terminal_watts and not excitation.details.get("terminal_watts") and excitation.impedances is None:
        warnings.append("The terminals are taken to have 50 ohms, since no Touchstone file gives their impedances.")
    if not excitation.details.get("named", True):
        warnings.append(
            "The ports are named after their files. Put HFSS's source names in the export before loading it."
        )
    return Export({".csv": table.getvalue(), ".py": script}, instructions, tuple(warnings))


def _literal(text: str) -> str:
    return json.dumps(text) if text.isascii() else f"u{text!a}"
