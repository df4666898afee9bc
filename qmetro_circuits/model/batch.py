"""Many measurements laid out as arrays, so that all are predicted at many parameters at once.

Each distinct operation, sequence and evolution is worked out once, and repeats are a matrix power.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.model.effects import Effects, Indices, Motion, PulseTable, pick, to_transfer
from qmetro_circuits.model.measurements import Measurement
from qmetro_circuits.protocol.circuit import Evolve, Operation, Operations, Pulses, Use, Wait
from qmetro_circuits.theory.rotations import Array, exponentiate

Mask = NDArray[np.bool_]
_Key = TypeVar("_Key", bound=Hashable)
# The signs of the probe's bit, of the ancilla's and of their product, in each outcome.
_SIGNS = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


class Slices(NamedTuple):
    """What no parameter says of the unknown: its `ideal` gate, and whether pulses apply it."""

    ideal: Array
    applied: bool = False


def _number(known: dict[_Key, int], key: _Key) -> int:
    return known.setdefault(key, len(known))


class Batch:
    """Measurements as arrays. An evolution is a period with its repeats, in one job and one role.

    Attributes:
        counts: Of shape (measurements, 4), sorted by evolution.
        owner: Each measurement's evolution.
        even: The probabilities of a measurement that has no contrast.
        time: Each evolution's time under the unknown. `job`, `role`, `entangled`, `repeats`,
            `shots` and `depth`, in operations, are also by evolution.
    """

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        evolutions: dict[tuple[int, str, int, int, bool], int] = {}
        sequences: dict[tuple[Operations, bool], int] = {}
        owner = []
        for measurement in measurements:
            _, period, repeats, _, entangled = measurement.members[0].circuit
            middle = _number(sequences, (period, entangled)), repeats, entangled
            owner.append(_number(evolutions, (measurement.job, measurement.role, *middle)))
        self.order = np.argsort(owner, kind="stable")
        self.measurements = [measurements[row] for row in self.order]
        self.owner = np.array(owner)[self.order]
        self.counts = np.array([measurement.counts for measurement in self.measurements])
        self.job, self.role, self._period, self.repeats, self.entangled = (
            np.array(column) for column in zip(*evolutions, strict=True)
        )
        times = [sum(op.time for op in ops if isinstance(op, Evolve)) for ops, _ in sequences]
        self.time = np.array(times)[self._period] * self.repeats
        self.depth = np.array([len(ops) for ops, _ in sequences])[self._period] * self.repeats
        self.shots = np.bincount(self.owner, self.counts.sum(axis=1))
        self.even = np.where(self.entangled[self.owner, None], 0.25, [0.5, 0.5, 0, 0])

        sizes = [len(measurement.members) for measurement in self.measurements]
        circuits, shots, places = zip(
            *(m for each in self.measurements for m in each.members), strict=True
        )
        self._firsts, self._evolution = np.cumsum([0, *sizes[:-1]]), self.owner.repeat(sizes)
        self._start = np.array([_number(sequences, (c.start, c.entangled)) for c in circuits])
        self._end = np.array([_number(sequences, (c.end, c.entangled)) for c in circuits])
        # This turns a circuit's (1, probe's bit, ancilla's bit, product) into pooled outcomes.
        shares = np.array(shots) / np.add.reduceat(shots, self._firsts).repeat(sizes)
        signs = np.where(self.entangled[self._evolution, None, None], 0.25, [0.5, 0.5, 0, 0])
        signs = signs * np.vstack([np.ones(4), _SIGNS]) * shares[:, None, None]
        self._pooling = signs @ np.eye(4)[np.array(places)]
        self._list_operations([*sequences])

    def _list_operations(self, sequences: list[tuple[Operations, bool]]) -> None:
        distinct = dict.fromkeys((op, bell) for ops, bell in sequences for op in ops)
        self._kinds: dict[str, list[tuple[Operation, bool]]] = {}
        for op, bell in distinct:
            kind = f"gate {op.name}" if isinstance(op, Use) else type(op).__name__
            self._kinds.setdefault(kind, []).append((op, bell))
        listed = [entry for entries in self._kinds.values() for entry in entries]
        places = {entry: place for place, entry in enumerate(listed)}
        rows = [[places[op, bell] for op in ops] or [len(places)] for ops, bell in sequences]
        # Column k lists the sequences that have a k-th operation, and that operation of each.
        columns: list[list[tuple[int, int]]] = [[] for _ in range(max(map(len, rows)))]
        for number, row in enumerate(rows):
            for column, place in zip(columns, row, strict=False):
                column.append((number, place))
        self._columns = [np.array(column).T for column in columns]
        runs = [op for op, _ in listed if isinstance(op, Pulses)]
        self._pulses = PulseTable(runs) if runs else None

    def select(self, evolutions: Mask) -> "Batch":
        """Return the measurements of the chosen evolutions, which keep their order."""
        if evolutions.all():
            return self
        return Batch([self.measurements[row] for row in np.flatnonzero(evolutions[self.owner])])

    def evolve(self, effects: Effects, slices: Slices) -> tuple[Array, Array]:
        """Return the transfer matrices of all sequences, and those of all evolutions."""
        parts = [self._solve(entries, effects, slices) for entries in self._kinds.values()]
        shape = np.broadcast_shapes(effects.beta.shape[1:3], *(part.shape[1:3] for part in parts))
        parts.append(np.eye(4)[None])
        each = np.concatenate([np.broadcast_to(p, (len(p), *shape, 4, 4)) for p in parts])
        sequences = each[self._columns[0][1]]
        for rows, places in self._columns[1:]:
            sequences[rows] = each[places] @ sequences[rows]
        power, left = sequences[self._period], self.repeats
        total = np.where((left % 2 == 1)[:, None, None, None, None], power, np.eye(4))
        while (left := left // 2).any():
            going, odd = left > 0, left % 2 == 1
            power[going] = (factor := power[going]) @ factor
            total[odd] = power[odd] @ total[odd]
        return sequences, total

    def _solve(
        self, entries: list[tuple[Operation, bool]], effects: Effects, slices: Slices
    ) -> Array:
        """Return the transfer matrices of operations of one kind."""
        operations, entangled = [op for op, _ in entries], np.array([int(b) for _, b in entries])
        if self._pulses and isinstance(operations[0], Pulses):
            return self._pulses.solve(effects, entangled)
        if waits := [op.seconds for op in operations if isinstance(op, Wait)]:
            return effects.wait.solve(pick(effects.wait.field, entangled), np.array(waits))
        if uses := [op for op in operations if isinstance(op, Use)]:
            motion = effects.gates.get(uses[0].name, Motion())
            error = motion.solve(pick(motion.field, entangled), np.ones(len(uses)))
            return to_transfer(np.array([use.ideal for use in uses]))[:, None, None] @ error
        unknowns = [op for op in operations if isinstance(op, Evolve)]
        return _solve_unknown(unknowns, entangled, effects, slices)

    def measure(self, effects: Effects, sequences: Array, evolutions: Array) -> Array:
        """Return the probabilities, of shape (parameter vectors, measurements, 4).

        A Bell pair keeps ⟨XX⟩, −⟨YY⟩ and ⟨ZZ⟩ as far as the diagonals of both qubits' transfer
        matrices do. The probe's bit reads the first, the ancilla's the last, and both the second.
        """
        whole = sequences[self._end] @ evolutions[self._evolution] @ sequences[self._start]
        whole = whole.mean(axis=2)
        bell = self.entangled[self._evolution, None]
        decays = effects.ancilla_rates[0, :, 0] * self.time[self._evolution, None, None]
        kept = np.exp(-decays) * (1 - effects.bell_loss[0])
        xx, yy, zz = (whole[..., axis + 1, axis + 1] * kept[..., axis] for axis in range(3))
        (contrast, bias), (other, offset) = (
            (1 - up[0, :, 0] - down[0, :, 0], down[0, :, 0] - up[0, :, 0])
            for up, down in (effects.readout, effects.ancilla_readout)
        )
        probe = contrast * np.where(bell, xx, whole[..., 3, 0] + whole[..., 3, 3]) + bias
        ancilla = (other * zz + offset) * bell
        both = (other * (contrast * yy + bias * zz) + offset * probe) * bell
        bits = np.stack([np.ones_like(probe), probe, ancilla, both], axis=-1)
        return np.add.reduceat(bits @ self._pooling, self._firsts).swapaxes(0, 1)


def _solve_unknown(
    operations: list[Evolve], entangled: Indices, effects: Effects, slices: Slices
) -> Array:
    times, controls, seconds, isolated = (np.array(part) for part in zip(*operations, strict=True))
    field = pick(effects.unknown.field, entangled) - controls[:, None, None]
    field = field + effects.crowding * ~isolated[:, None, None, None]
    if effects.swing.any():
        shrink = np.sinc(pick(effects.swing, entangled) * times[:, None, None] / np.pi)
        field = field * np.where([True, True, False], shrink[..., None], 1)
    matrix = to_transfer(slices.ideal) @ effects.unknown.solve(field, times)
    if effects.edges.any():
        matrix = matrix @ to_transfer(exponentiate(effects.edges))
    if not slices.applied:
        return matrix
    # The Euler angles jump where β passes the z axis. So the pulses' own errors are those at the
    # first parameter vector, which keeps the derivatives smooth.
    rotations = exponentiate(effects.beta[0, 0, 0] * times[:, None])
    runs = [Pulses.from_euler(q, second=s) for q, s in zip(rotations, seconds, strict=True)]
    undo = to_transfer(rotations).swapaxes(1, 2)[:, None, None]
    return PulseTable(runs).solve(effects, entangled) @ undo @ matrix
