"""Many measurements laid out as arrays, so that all are predicted at many parameters at once.

Each distinct operation and each product of two is worked out once. Repeats are found by squaring.
"""

from collections.abc import Hashable, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.model.effects import Effects, Indices, Motion, PulseTable, pick
from qmetro_circuits.model.measurements import Measurement
from qmetro_circuits.protocol.circuit import Evolve, Operation, Operations, Pulses, Use, Wait
from qmetro_circuits.theory.rotations import Array, compose, exponentiate, to_transfer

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


def _take(matrices: Array, places: Indices) -> Array:
    return matrices.take(places, axis=2)  # An index would not keep the order in memory.


class Batch:
    """Measurements as arrays. An evolution is a period with its repeats, in one job and one role.

    Attributes:
        counts: Of shape (measurements, 4), sorted by evolution.
        owner: Each measurement's evolution.
        even: The probabilities of a measurement that has no contrast.
        time: Each evolution's time under the unknown. `job`, `role`, `period`, `entangled`,
            `repeats`, `shots` and `depth`, in operations, are also by evolution.
        pause: The longest wait between an evolution's uses of the unknown.
        far_apart: Whether an evolution's uses have far longer waits between them than others'.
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
        self.job, self.role, self.period, self.repeats, self.entangled = (
            np.array(column) for column in zip(*evolutions, strict=True)
        )
        times = [sum(op.time for op in ops if isinstance(op, Evolve)) for ops, _ in sequences]
        self.time = np.array(times)[self.period] * self.repeats
        waits = [[op.seconds for op in ops if isinstance(op, Wait)] for ops, _ in sequences]
        pause = np.array([max(each, default=0.0) for each in waits])[self.period] * (self.time > 0)
        self.pause, self.far_apart = pause, pause > 2 * pause[pause > 0].min(initial=np.inf)
        self.depth = np.array([len(ops) for ops, _ in sequences])[self.period] * self.repeats
        self.shots = np.bincount(self.owner, self.counts.sum(axis=1))
        self.even = np.where(self.entangled[self.owner, None], 0.25, [0.5, 0.5, 0, 0])

        sizes = [len(measurement.members) for measurement in self.measurements]
        circuits, shots, places = zip(
            *(m for each in self.measurements for m in each.members), strict=True
        )
        self._firsts, self._evolution = np.cumsum([0, *sizes[:-1]]), self.owner.repeat(sizes)
        starts = [_number(sequences, (c.start, c.entangled)) for c in circuits]
        ends = [_number(sequences, (c.end, c.entangled)) for c in circuits]
        # This turns a circuit's (1, probe's bit, ancilla's bit, product) into pooled outcomes.
        shares = np.array(shots) / np.add.reduceat(shots, self._firsts).repeat(sizes)
        signs = np.where(self.entangled[self._evolution, None, None], 0.25, [0.5, 0.5, 0, 0])
        signs = signs * np.vstack([np.ones(4), _SIGNS]) * shares[:, None, None]
        self._pooling = signs @ np.eye(4)[np.array(places)]
        numbers = self._list_products([*sequences])
        # Circuits that differ only in their ends share all that comes before: their head.
        heads: dict[tuple[int, int], int] = {}
        pairs = zip(self._evolution.tolist(), numbers[starts].tolist(), strict=True)
        self._head, self._end = np.array([_number(heads, pair) for pair in pairs]), numbers[ends]
        self._heads = np.array([*heads]).T

    def _list_products(self, sequences: list[tuple[Operations, bool]]) -> Indices:
        """Plan the work of `evolve`, and return each sequence's place in its table."""
        distinct = dict.fromkeys((op, bell) for ops, bell in sequences for op in ops)
        self._kinds: dict[str, list[tuple[Operation, bool]]] = {}
        for op, bell in distinct:
            kind = f"gate {op.name}" if isinstance(op, Use) else type(op).__name__
            self._kinds.setdefault(kind, []).append((op, bell))
        listed = [entry for entries in self._kinds.values() for entry in entries]
        places = {entry: place for place, entry in enumerate(listed)}
        # The table holds these, the identity, and products. Those of one depth are found together.
        depths, stages = [0] * (len(places) + 1), dict[int, list[tuple[int, int, int]]]()

        @cache
        def chain(*factors: int) -> int:
            if not (half := len(factors) // 2):
                return factors[0] if factors else len(places)
            earlier, later = chain(*factors[:half]), chain(*factors[half:])
            depths.append(1 + max(depths[earlier], depths[later]))
            stages.setdefault(depths[-1], []).append((len(depths) - 1, later, earlier))
            return len(depths) - 1

        def power(factor: int, repeats: int) -> int:
            even = [power(chain(factor, factor), repeats // 2)] if repeats > 1 else []
            return chain(*[factor] * (repeats % 2), *even)

        numbers = np.array([chain(*(places[op, bell] for op in ops)) for ops, bell in sequences])
        periods = numbers[self.period].tolist()
        self._powers = np.array([*map(power, periods, self.repeats.tolist())])
        self._size, self._stages = len(depths), [np.array(stage).T for stage in stages.values()]
        runs = [op for op, _ in listed if isinstance(op, Pulses)]
        self._pulses = PulseTable(runs) if runs else None
        return numbers

    def select(self, evolutions: Mask) -> "Batch":
        """Return the measurements of the chosen evolutions, which keep their order."""
        if evolutions.all():
            return self
        return Batch([self.measurements[row] for row in np.flatnonzero(evolutions[self.owner])])

    def evolve(self, effects: Effects, slices: Slices) -> tuple[Array, Array]:
        """Return a table with the transfer matrices of all sequences, and the evolutions' own."""
        parts = [self._solve(entries, effects, slices) for entries in self._kinds.values()]
        shape = np.broadcast_shapes(effects.beta.shape[1:3], *(part.shape[3:] for part in parts))
        table, filled = np.empty((4, 4, self._size, *shape)), 0
        for part in (*parts, np.eye(4)[..., None, None, None]):
            table[:, :, filled : filled + part.shape[2]] = part
            filled += part.shape[2]
        table[0] = np.eye(4)[0, :, None, None, None]  # Every first row is (1, 0, 0, 0).
        for numbers, later, earlier in self._stages:
            table[1:, :, numbers] = compose(_take(table[1:], later), _take(table, earlier))
        return table, _take(table, self._powers)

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
            ideals = to_transfer(np.array([use.ideal for use in uses]))
            return compose(ideals[..., None, None], error)
        unknowns = [op for op in operations if isinstance(op, Evolve)]
        return _solve_unknown(unknowns, entangled, effects, slices)

    def measure(self, effects: Effects, table: Array, evolutions: Array) -> Array:
        """Return the probabilities, of shape (parameter vectors, measurements, 4).

        A Bell pair keeps ⟨XX⟩, −⟨YY⟩ and ⟨ZZ⟩ as far as the diagonals of both qubits' transfer
        matrices do. The probe's bit reads the first, the ancilla's the last, and both the second.
        """
        evolution, start = self._heads
        heads = _take(compose(_take(evolutions, evolution), _take(table, start)), self._head)
        ends, lines = _take(table[1:], self._end), np.full(table.shape[-1], 1 / table.shape[-1])
        # Of the whole circuit's matrix, only the diagonal and the offset of z are needed.
        diagonal = np.einsum("ij...,ji...->i...", ends, heads[:, 1:]) @ lines
        alone = np.einsum("j...,j...->...", ends[2], heads[:, 0]) @ lines + diagonal[2]
        bell = self.entangled[self._evolution, None]
        decays = effects.ancilla_rates[0].transpose(2, 1, 0) * self.time[self._evolution, None]
        xx, yy, zz = diagonal * np.exp(-decays) * (1 - effects.bell_loss[0, :, 0])
        (contrast, bias), (other, offset) = (
            (1 - up[0, :, 0] - down[0, :, 0], down[0, :, 0] - up[0, :, 0])
            for up, down in (effects.readout, effects.ancilla_readout)
        )
        probe = contrast * np.where(bell, xx, alone) + bias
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
    matrix = np.tensordot(to_transfer(slices.ideal), effects.unknown.solve(field, times), 1)
    if effects.edges.any():
        matrix = compose(matrix, to_transfer(exponentiate(effects.edges)))
    if not slices.applied:
        return matrix
    # The Euler angles jump where β passes the z axis. So the pulses' own errors are those at the
    # first parameter vector, which keeps the derivatives smooth.
    rotations = exponentiate(effects.beta[0, 0, 0] * times[:, None])
    runs = [Pulses.from_euler(q, second=s) for q, s in zip(rotations, seconds, strict=True)]
    undo = to_transfer(rotations).swapaxes(0, 1)[..., None, None]
    return compose(PulseTable(runs).solve(effects, entangled), compose(undo, matrix))
