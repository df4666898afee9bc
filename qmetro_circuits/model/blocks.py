"""The counts of Bell circuits by evolution, with the twirl undone, as quaternions predict them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.protocol.plan import (
    BASES,
    COMPONENT_OF_OUTCOME,
    FRAMES,
    READOUTS,
    Counts,
    Setting,
)
from qmetro_circuits.theory.rotations import Array, invert, multiply

# Whatever the frame and flip, a circuit measures the four vectors of its basis in some order.
# COLUMNS[basis, frame, flip] gives, for each outcome, its place among the twelve vectors.
_PROBE = np.array([1.0, 2.0, 3.0, 4.0])
_SEEN = multiply(READOUTS, multiply(multiply(invert(BASES), _PROBE)[:, None], FRAMES)[:, :, None])
COLUMNS = (np.rint(np.abs(_SEEN)).astype(int) - 1)[..., COMPONENT_OF_OUTCOME] + 4 * np.arange(
    3
).reshape(3, 1, 1, 1)


@dataclass(frozen=True, slots=True)
class Blocks:
    """One row for each distinct evolution. Column 4b + k counts component k of basis b."""

    time: Array
    slices: Array
    control: Array
    counts: Array
    round: NDArray[np.int64]
    guard: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.time)

    def select(self, rows: NDArray[np.bool_]) -> "Blocks":
        """Return the chosen rows."""
        return Blocks(*(getattr(self, name)[rows] for name in _FIELDS))

    def join(self, other: "Blocks") -> "Blocks":
        """Return these rows followed by those of `other`."""
        return Blocks(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in _FIELDS))

    @property
    def shots(self) -> Array:
        """The shots of each row."""
        return self.counts.sum(axis=1)

    @property
    def trials(self) -> Array:
        """For each count, the shots of its basis."""
        return self.counts @ _SAME_BASIS


_FIELDS = tuple(field.name for field in fields(Blocks))
_SAME_BASIS = np.kron(np.eye(3), np.ones((4, 4)))


def gather(number: int, settings: Sequence[Setting], counts: Counts) -> Blocks:
    """Return the blocks of round `number`. A reference circuit's time is its number of slices."""
    rows: dict[tuple, int] = {}
    row_of = [
        rows.setdefault((s.time or s.slices, s.slices, *s.control, s.role == "guard"), len(rows))
        for s in settings
    ]
    columns = COLUMNS[tuple(zip(*((s.basis, s.frame, s.flip) for s in settings), strict=True))]
    cells = (12 * np.array(row_of)[:, None] + columns).ravel()
    table = np.bincount(cells, counts.ravel(), 12 * len(rows)).astype(float).reshape(-1, 12)
    keys = np.array(list(rows), dtype=float)
    numbers = np.full(len(rows), number)
    blocks = Blocks(keys[:, 0], keys[:, 1], keys[:, 2:5], table, numbers, keys[:, 5] > 0)
    ran = table.sum(axis=1) > 0
    return blocks if ran.all() else blocks.select(ran)
