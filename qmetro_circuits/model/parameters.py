"""A named parameter, with its unit, its prior, its range and how it changes between jobs."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from qmetro_circuits.theory.rotations import Array


class Drift(NamedTuple):
    """The prior of a parameter's rms change from one job to the next.

    Attributes:
        still: The probability that it is zero.
        typical: Otherwise its median. None, where the units are unknown, stands for a few of the
            newest job's standard errors.
        spread: The standard deviation of its logarithm.
    """

    still: float
    typical: float | None
    spread: float


@dataclass(frozen=True)
class Parameter:
    """One number of the model. The fit works with its coordinate, whose prior is normal.

    Attributes:
        name: Its key in `Result.parameters`.
        typical: The centre of its prior.
        width: The prior's standard deviation, in the coordinate.
        scale: The coordinate is the value, its logarithm, its log-odds, or its square. The square
            suits a splitting, on whose sign nothing depends.
        positive: Whether a linear coordinate stops at zero, as a square does.
        reach: How far from zero it is looked for, if it turns the probe and so can alias; or 0.
        change: The rms change from one job to the next: of the value if the scale is "square",
            and else of the coordinate.
        drift: For a component of the unknown, what is expected of that change instead.
        worth: The share of a job's shots that knowing it is worth, beside the unknown.
    """

    name: str
    typical: float = 0.0
    width: float = 1.0
    scale: Literal["linear", "log", "odds", "square"] = "linear"
    positive: bool = False
    reach: float = 0.0
    change: float = 0.0
    drift: Drift | None = None
    worth: float = 0.0

    @property
    def lowest(self) -> float:
        """The least coordinate."""
        return 0.0 if self.positive or self.scale == "square" else -math.inf

    def to_value(self, coordinate: Array) -> Array:
        """Return the value at each coordinate."""
        if self.scale == "linear":
            return coordinate
        if self.scale == "square":
            return np.sqrt(np.maximum(coordinate, 0))
        growth = np.exp(np.minimum(np.maximum(coordinate, -100), 100))
        return growth if self.scale == "log" else growth / (1 + growth)

    def to_coordinate(self, value: Array) -> Array:
        """Return the coordinate of each value."""
        if self.scale in ("linear", "square"):
            return value if self.scale == "linear" else value**2
        return np.log(value if self.scale == "log" else value / (1 - value))
