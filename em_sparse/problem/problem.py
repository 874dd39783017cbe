"""Beams, the goal, the limits, and the problem that they make up."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from em_sparse.antenna.directions import Directions
from em_sparse.antenna.polarization import Polarization
from em_sparse.errors import InputError
from em_sparse.problem.fields import AnyCase, Frequency, Limit, Number, Plain, Table
from em_sparse.problem.mask import Mask
from em_sparse.problem.region import Region
from em_sparse.units import LIGHT_SPEED, METRES

LengthUnit = Literal["wavelength", "m", "cm", "mm", "um", "in", "mil", "ft"]


class Beam(Table):
    """One set of excitations. With `theta` and `phi` (degrees), 0 dB is the co-polar level in that direction.

    Without them, it is the highest co-polar level over all the masks' regions.
    """

    theta: Annotated[float, Field(ge=-180, le=180), Plain] | None = None
    phi: Number | None = None
    frequency: Frequency | None = None
    masks: tuple[Mask, ...] = Field((), alias="mask")

    @model_validator(mode="after")
    def _has_a_level(self) -> Self:
        if (self.theta is None) != (self.phi is None) and self.theta != 0:
            raise ValueError("a beam's direction needs both theta and phi.")
        if self.theta is None and not self.masks:
            raise ValueError("a beam needs a direction (theta and phi), or masks.")
        return self

    @property
    def direction(self) -> Directions | None:
        return None if self.theta is None else Directions.from_degrees(self.theta, self.phi or 0.0)

    @property
    def regions(self) -> tuple[Region, ...]:
        """Each mask's region. Without a direction, `off_beam` and `uv_radius` count from +z."""
        x, y, z = (0.0, 0.0, 1.0) if self.direction is None else self.direction.vectors[0].tolist()
        return tuple(mask.region((x, y, z)) for mask in self.masks)


class Goal(Table):
    """What to make best while the masks hold: one of `minimize` and `maximize`."""

    minimize: Annotated[Literal["elements", "sidelobes"], AnyCase] | None = None
    maximize: Annotated[Literal["gain", "directivity"], AnyCase] | None = None

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError('the goal needs one of minimize and maximize, such as minimize = "elements".')
        return self

    @property
    def aim(self) -> str:
        return str(self.minimize or self.maximize)


class Limits(Table):
    """What the hardware allows.

    `excitation_norm_db` keeps designs from being superdirective. It bounds Σ|a|², in dB above the least with which
    the same ports could reach the beam's level if there were no upper masks. Infinity lifts the bound.
    """

    excitation_norm_db: Limit = 10.0


class Problem(Table):
    """All of a spec but its array."""

    unit: Annotated[LengthUnit, AnyCase] = "m"
    frequency: Frequency | None = None
    polarization: Annotated[Polarization, AnyCase] | None = None
    beams: tuple[Beam, ...] = Field(alias="beam", min_length=1)
    goal: Goal
    limits: Limits = Field(default_factory=Limits)

    @model_validator(mode="after")
    def _goal_fits_beams(self) -> Self:
        aim = self.goal.aim
        if aim == "sidelobes" and not any(mask.floating for beam in self.beams for mask in beam.masks):
            cause = 'minimize = "sidelobes" needs a mask with floating = true, which marks the region to lower.'
            raise InputError(cause, key=("goal", "minimize"))
        for number, beam in enumerate(self.beams):
            if self.goal.maximize and beam.theta is None:
                raise InputError(f'maximize = "{aim}" needs the beam\'s theta and phi.', key=("beam", number))
            if aim == "elements" and not beam.masks:
                raise InputError('minimize = "elements" needs a [[beam.mask]] to meet.', key=("beam", number))
            for index, mask in enumerate(beam.masks):
                if mask.floating and aim != "sidelobes":
                    cause = 'a floating mask needs the goal minimize = "sidelobes". Give upper_db alone instead.'
                    raise InputError(cause, key=("beam", number, "mask", index, "floating"))
        return self

    def metres_per_unit(self, frequency_hz: float | None) -> float:
        """The size of `unit`. A wavelength is that of the spec's frequency, or of the one given, or else a metre."""
        if self.unit != "wavelength":
            return METRES[self.unit]
        return LIGHT_SPEED / (self.frequency or frequency_hz or LIGHT_SPEED)
