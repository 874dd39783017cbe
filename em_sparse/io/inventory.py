"""The record of one reading: what each file or column was taken for, and what was left out."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass
class Inventory:
    """`left_out` gives the reason for each file, or for each column of one. `inferred` holds the files behind each
    port that is known from their names alone.
    """

    contents: list[dict[str, Any]] = field(default_factory=list)
    left_out: dict[tuple[Path, str], str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)  # one of each kind
    inferred: dict[str, list[str]] = field(default_factory=dict)
    identified: bool = False  # whether the option `files` has been heeded

    def add(
        self, file: Path, port: str, frequencies_hz: Iterable[float], quantity: str, cut: str = "", columns: str = ""
    ) -> None:
        row = {"file": file, "columns": columns, "port": port, "cut": cut, "quantity": quantity}
        self.contents.append(row | {"frequencies_hz": [float(each) for each in frequencies_hz]})
