"""What a round keeps of circuits that others planned."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from qmetro_circuits import limits
from qmetro_circuits.protocol.circuit import ZERO
from qmetro_circuits.protocol.plan import Counts, Plan, Setting
from qmetro_circuits.storage import Record
from qmetro_circuits.theory.rotations import Array

_Size = Annotated[float, Field(ge=0)]
_Count = Annotated[int, Field(ge=0, le=limits.MAX_SHOTS)]


class Line(NamedTuple):
    """A circuit, its gates, its time under the unknown, its counts, and its fitted chance of 1."""

    circuit: str
    depth: _Size
    time: _Size
    zeros: _Count
    ones: _Count
    fitted: Annotated[float, Field(gt=0, lt=1)] = 0.5


class Dataset(Record):
    """Fitted circuits, the model's `terms` and `notes`. With `delays`, a length is a time."""

    delays: bool
    terms: tuple[str, ...]
    notes: tuple[str, ...]
    lines: list[Line] = Field(min_length=1, max_length=limits.MAX_FITTED_CIRCUITS)

    def to_round(self) -> tuple[Plan, Counts]:
        """Return a plan that holds only each circuit's time and shots, and the counts."""
        settings = tuple(Setting(line.time, line.zeros + line.ones, ZERO) for line in self.lines)
        return Plan(1, settings), np.array([(line.zeros, line.ones, 0, 0) for line in self.lines])

    def tabulate(self) -> tuple[Array, Array, Array]:
        """Return each circuit's length, its counts of 0 and 1, and their fitted probabilities."""
        depth, time, *counts, fitted = np.array([line[1:] for line in self.lines], dtype=float).T
        return time if self.delays else depth, np.transpose(counts), np.c_[1 - fitted, fitted]
