"""The kinds of value that a spec's keys take."""

import os
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from em_sparse.units import parse_frequency


class Table(BaseModel):
    """One table of a spec. It cannot change, and takes no unknown key."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )


def _number(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"a number is needed here, without quotes or a unit, not {value!r}.")
    return value


def pair(value: Any) -> Any:
    value = _listed(value)
    if not isinstance(value, list | tuple):
        return (_number(value), value)
    if len(value) != 2:
        raise ValueError("give one number, or two as [from, to].")
    return value


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_lower_case)
Plain = BeforeValidator(_number)
Number = Annotated[float, Plain]
Limit = Annotated[float, Field(gt=0, allow_inf_nan=True), Plain]
Decibels = Annotated[float, Field(ge=-200, le=200), Plain]
Interval = Annotated[tuple[Number, Number], BeforeValidator(pair)]
Frequency = Annotated[float, BeforeValidator(parse_frequency)]
Count = Annotated[int, Field(ge=1), Plain]
Length = Annotated[float, Field(ge=0), Plain]
Vector = Annotated[tuple[Number, Number, Number], BeforeValidator(_listed)]
Vectors = Annotated[tuple[Vector, ...], Field(min_length=1), BeforeValidator(_listed)]
PathText = Annotated[str, Field(min_length=1), BeforeValidator(_path)]
