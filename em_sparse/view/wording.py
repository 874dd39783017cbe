"""A summary in words and tables, the same in the terminal and in the report."""

import re
from collections.abc import Callable
from typing import Any

from em_sparse.units import format_frequency

_MOST_COLUMNS = 4


def figure(value: float | None, unit: str) -> str:
    if value is None:
        return "unknown"
    return f"{round(value, 1) + 0.0:.1f}°" if unit == "°" else f"{round(value, 2) + 0.0:.2f} {unit}"


def share(value: float | None) -> str:
    return "unknown" if value is None else f"{100 * value:.{4 if value > 0.99 else 3}g} %"


def vswr(value: float | None) -> str:
    """There is none where as much comes back as goes in."""
    return "unbounded" if value is None else f"{value:.2f}"


def port_match(beam: dict[str, Any], port: str) -> list[str]:
    """A driven port's active reflection, VSWR and impedance."""
    if not (coupling := beam["coupling"]):
        return ["unknown"] * 3
    ohms = (coupling["active_impedance_ohms"] or {}).get(port)
    impedance = signed(f"{ohms[0]:.1f} {'−' if ohms[1] < 0 else '+'} j{abs(ohms[1]):.1f} Ω") if ohms else "unknown"
    return [decibels(beam["active_reflection_db"][port]), vswr(coupling["active_vswr"][port]), impedance]


def signed(text: str) -> str:
    """With a true minus before each negative number, for pictures and pages."""
    return re.sub(r"(?<![\w)])-(?=\d)", "−", text)


def decibels(value: float | None) -> str:
    return signed(figure(value, "dB"))


def headline(summary: dict[str, Any]) -> str:
    parts = [f"{summary['elements']} of {summary['candidates']} elements driven"]
    if summary["sidelobe_db"] is not None:
        parts.append(f"side lobes at {figure(summary['sidelobe_db'], 'dB')}")
    if summary["margin_db"] is not None and (summary["sidelobe_db"] is None or not summary["met"]):
        parts.append(f"tightest margin {figure(summary['margin_db'], 'dB')}")
    return f"{'Met' if summary['met'] else 'NOT MET'}: {', '.join(parts)}"


def mask_rows(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            str(mask["beam"]),
            str(mask["mask"]),
            f"{mask['field']}, {mask['side']}",
            mask["region"],
            figure(mask["margin_db"], "dB"),
            mask["where"],
        ]
        for mask in summary["masks"]
    ]
    return ["Beam", "Mask", "Bound", "Region", "Margin", "Tightest at"], rows


def tiles(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The few figures that a reader wants first, with their names."""
    weakest = ", weakest beam" if len(summary["beams"]) > 1 else ""
    found = [("Elements", f"{summary['elements']} of {summary['candidates']}")]
    for label, key, unit in (
        ("Tightest margin", "margin_db", "dB"),
        ("Side lobes", "sidelobe_db", "dB"),
        (f"Realised gain{weakest}", "realized_gain_dbi", "dBi"),
        (f"Directivity{weakest}", "directivity_dbi", "dBi"),
    ):
        if summary[key] is not None or unit == "dBi":
            found.append((label, figure(summary[key], unit)))
    if (spread := summary["yield"]) and spread["margin_db"]:
        found.append(("Yield", share(spread["share"])))
    return found


def remarks(summary: dict[str, Any]) -> list[str]:
    """The layout's size, what the result assumes, and how near to the best possible it is known to be."""
    spacing, aperture = summary["min_spacing"], summary["aperture"]
    unit = "wavelengths" if summary["unit"] == "wavelength" else summary["unit"]
    size = (
        [f"The driven elements span {aperture:.4g} {unit}, and the closest two are {spacing:.4g} {unit} apart."]
        if spacing and aperture
        else []
    )
    return [
        *_scan_remarks(summary["scan"]),
        *_yield_remarks(summary["yield"]),
        *size,
        *summary["assumptions"],
        *([summary["optimality"]["text"]] if summary["optimality"] else []),
    ]


def _scan_remarks(scan: dict[str, Any] | None) -> list[str]:
    if not scan:
        return []
    figures = [
        f"{label} {figure(scan[key], 'dB')}"
        for label, key in (
            ("scan loss", "scan_loss_db"),
            ("worst active reflection", "worst_active_reflection_db"),
            ("tightest margin between the beams", "margin_between_db"),
            ("side lobes between the beams", "sidelobe_between_db"),
        )
        if scan[key] is not None
    ]
    return [f"Over the scan: {', '.join(figures)}."] if figures else []


def _yield_remarks(spread: dict[str, Any] | None) -> list[str]:
    if not spread:
        return []
    found = []
    if spread["share"] is not None:
        met, low, high = map(share, (spread["share"], *spread["interval"]))
        found.append(f"Yield {met} of {spread['trials']} trials ({low} to {high}, with 95 % confidence).")
    if spread["sidelobe_db"]:
        level = figure(spread["sidelobe_db"][list(spread["percentiles"]).index(95)], "dB")
        found.append(f"With random errors, the side lobes stay under {level} in 95 % of the trials.")
    return found


def loss_rows(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """What is left when one element alone fails, the dearest first."""
    losses = summary["yield"]["losses"]
    losses = sorted(
        losses, key=lambda loss: (loss["margin_db"] or 0, -(loss["sidelobe_db"] or 0), -loss["gain_loss_db"])
    )
    names = {"margin_db": "Tightest margin", "sidelobe_db": "Side lobes", "gain_loss_db": "Gain lost"}
    keys = [key for key in names if losses[0][key] is not None]
    return ["If this port fails", *map(names.__getitem__, keys)], [
        [loss["port"], *(figure(loss[key], "dB") for key in keys)] for loss in losses
    ]


def beam_rows(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """A column for each of a few beams, or a row for each of many, with only the figures that one of them has."""
    beams = summary["beams"]
    rows = [[label, *map(write, beams)] for label, write in BEAM_FIGURES]
    rows = [row for row in rows if set(row[1:]) - {"unknown", "0 %"} or row[0] in ("Realised gain", "Directivity")]
    if len(beams) <= _MOST_COLUMNS:
        return ["", *(f"Beam {number + 1}" for number in range(len(beams)))], rows
    header, *columns = map(list, zip(["Beam", *map(str, range(1, len(beams) + 1))], *rows, strict=True))
    return header, columns


def narrowed(header: list[str], rows: list[list[str]]) -> list[tuple[list[str], list[list[str]]]]:
    """A wide table as several that fit a page, each with its first column."""
    spans = [slice(start, start + 5) for start in range(1, len(header), 5)]
    return [([header[0], *header[span]], [[row[0], *row[span]] for row in rows]) for span in spans]


def _worst_reflection(beam: dict[str, Any]) -> str:
    reflections = beam["active_reflection_db"]
    if not reflections:
        return "unknown"
    port = max(reflections, key=reflections.get)
    return f"{figure(reflections[port], 'dB')} at port {port}"


def _of_coupling(write: Callable[[dict[str, Any]], str]) -> Callable[[dict[str, Any]], str]:
    return lambda beam: write(beam["coupling"]) if beam["coupling"] else "unknown"


BEAM_FIGURES: tuple[tuple[str, Callable[[dict[str, Any]], str]], ...] = (
    ("Direction", lambda beam: f"θ = {figure(beam['theta_deg'], '°')}, φ = {figure(beam['phi_deg'], '°')}"),
    ("Frequency", lambda beam: format_frequency(beam["frequency_hz"]) if beam["frequency_hz"] else "unknown"),
    ("Realised gain", lambda beam: figure(beam["realized_gain_dbi"], "dBi")),
    ("Directivity", lambda beam: figure(beam["directivity_dbi"], "dBi")),
    ("Gain lost against all ports, unmasked", lambda beam: figure(beam["gain_loss_db"], "dB")),
    ("Beamwidth along θ", lambda beam: figure(beam["beamwidth_theta_deg"], "°")),
    ("Beamwidth along φ", lambda beam: figure(beam["beamwidth_phi_deg"], "°")),
    (
        "Slope at the null",
        lambda beam: "unknown" if (slope := beam["slope_per_deg"]) is None else f"{slope:.4g} per degree",
    ),
    ("Depth of the null", lambda beam: figure(beam["null_db"], "dB")),
    ("Excitation norm", lambda beam: figure(beam["excitation_norm_db"], "dB")),
    ("Amplitude range", lambda beam: figure(beam["dynamic_range_db"], "dB")),
    ("Worst active reflection", _worst_reflection),
    (
        "Worst active VSWR",
        _of_coupling(lambda coupling: vswr(max(coupling["active_vswr"].values(), key=lambda v: v or 1e99))),
    ),
    ("Total active reflection", _of_coupling(lambda coupling: figure(coupling["total_active_reflection_db"], "dB"))),
    ("Power in idle loads", _of_coupling(lambda coupling: share(coupling["idle_load_share"]))),
)
