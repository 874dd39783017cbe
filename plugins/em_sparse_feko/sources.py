"""Excitations for FEKO: a CADFEKO script that drives a model's ports, and an array of copies of one element."""

import re
from xml.sax.saxutils import quoteattr

import numpy as np

from em_sparse.plugin import SIGNATURE, Excitation, Export, InputError

_SCRIPT = """\
-- {signature}. In CADFEKO, open the model and run this in the script editor.
-- For each port: its name in the patterns, peak volts, phase in degrees, and the series load in ohms.
local drives = {{
{rows}
}}

local newer = cf.Application ~= nil and cf.Application.GetInstance ~= nil
local project = (newer and cf.Application.GetInstance() or cf.GetApplication()).Project
local model = newer and project.Contents or project
assert(#model.Ports == #drives, "The model must have " .. #drives .. " ports.")
local by_name = true
for _, drive in ipairs(drives) do
    by_name = by_name and model.Ports:Contains(drive[1])
end

model.SolutionConfigurations:SetSourcesPerConfiguration()
model.SolutionConfigurations:SetLoadsPerConfiguration()
local configuration = model.SolutionConfigurations:AddStandardConfiguration()
configuration.Label = "em_sparse_beam{beam}"
for _, collection in ipairs({{configuration.Sources, configuration.Loads}}) do
    for index = #collection, 1, -1 do
        collection[index]:Delete()
    end
end
for index, drive in ipairs(drives) do
    local port = model.Ports[by_name and drive[1] or index]
    if drive[4] > 0 then
        configuration.Loads:AddComplex(port, drive[4], 0)
    end
    if drive[2] > 0 then
        local source = configuration.Sources:AddVoltageSource(port)
        source.Magnitude = drive[2]
        source.Phase = drive[3]
    end
end
"""
_LAYOUT = """\
<?xml version="1.0" encoding="utf-8"?>
<ArrayDistributionMatrix xmlns="http://www.antennamagus.com/schemas/ArrayDistributionMatrix.xsd" Version="2.0.0.0"
    DesignFrequency="{frequency:.12g}" FrequencyUnit="Hz" CoordinateUnit="Meters">
  <Elements>
{rows}
  </Elements>
</ArrayDistributionMatrix>
"""
_ATTRIBUTES = ("X", "Y", "Z", "Magnitude", "Phase", "PhiRotation", "ThetaRotation", "GammaRotation")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def export_script(excitation: Excitation) -> Export:
    stated, warnings = excitation.details.get("ohms"), []
    ohms = np.full(len(excitation.names), 50.0 if stated is None else float(stated))
    if stated is None and excitation.impedances is not None:
        ohms = excitation.impedances.real
    elif stated is None:
        warnings.append(
            "Every port gets a series load of 50 ohms. If the patterns were solved with another, or with none (0), set"
            " impedance under [array.options]: the loads must be the same."
        )
    volts = np.abs(excitation.waves) * np.sqrt(8 * np.where(ohms > 0, ohms, 50.0))
    rows = "\n".join(
        f"    {{{_lua_text(name)}, {size:.12g}, {phase:.12g}, {load:.12g}}},"
        for name, size, phase, load in zip(excitation.names, volts, excitation.phases_deg, ohms, strict=True)
    )
    return Export(
        {".lua": _SCRIPT.format(signature=SIGNATURE, rows=rows, beam=excitation.beam)},
        "In CADFEKO, open the model and run the script. It adds a configuration with a source on each driven port and"
        " a load on every port; give that a far-field request. Ports are matched by name, or else in order. Without"
        " power scaling, the incident powers add up to 1 W.",
        tuple(warnings),
    )


def export_layout(excitation: Excitation) -> Export:
    positions, turns = excitation.layout()
    if excitation.frequency_hz is None:
        raise InputError("an array layout is in metres at a frequency, and this design has none. Give `frequency`.")
    table = np.column_stack([positions, np.abs(excitation.waves), excitation.phases_deg, turns])
    driven, rows = np.flatnonzero(excitation.waves), []
    for port in driven:
        values = " ".join(f'{key}="{value:.12g}"' for key, value in zip(_ATTRIBUTES, table[port], strict=True))
        rows.append(f"    <Element Name={quoteattr(_NOT_IN_XML.sub('?', excitation.names[port]))} {values} />")
    turned = "The elements are turned by Phi, Theta and Gamma about z, y and z. Check that FEKO shows them rightly."
    return Export(
        {".xml": _LAYOUT.format(frequency=excitation.frequency_hz, rows="\n".join(rows))},
        "In CADFEKO, import the file as a finite antenna array. It places a copy of the model's one element at each"
        " driven port's position, and leaves the idle ones out.",
        (turned,) if turns[driven].any() else (),
    )


def _lua_text(text: str) -> str:
    plain = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\' else f"\\{byte:03d}"
        for byte in text.encode(errors="replace")
    )
    return f'"{"".join(plain)}"'
