"""The evolutions from which a job on a transmon is put together.

The *ladder* has short times, which find a field that is unknown or has jumped. The *options* have
times near the best one, and references. Each is a `Setting` that has yet to get its ends.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.transmon.estimator import TransmonEstimator
from qmetro_circuits.inference.transmon.parameters import (
    FIELD,
    MOST_PARITY,
    MOST_ZZ_SHIFT,
    RATES,
    P,
)
from qmetro_circuits.protocol.apparatus import Apparatus, Transmon
from qmetro_circuits.protocol.plan import Setting, Vector
from qmetro_circuits.protocol.pulses import list_control_pulses
from qmetro_circuits.theory.rotations import Array

#: The most radians that the field may turn in a slice: fewer pulses against lost information.
_SLICE_ANGLE = 0.7
#: The most slices in a circuit: precision on very good qubits against the size of a job.
_MOST_SLICES = 1600
#: The radians that the shortest rung turns a field on the bound. More lets in an alias from beyond.
_FIRST_ANGLE = 0.55
#: From rung to rung the time grows by this much: where it locks, where it also has to follow the
#: parity's beat, and where it only guards a field that is known. More saves shots, risks aliases.
_LOCK_RATIO, _BEAT_RATIO, _GUARD_RATIO = 3.0, 2.2, 4.5
#: A phase is known well enough to need no lock if its error is below this many radians.
_KNOWN_PHASE = 0.6
#: The first job's longest time, and the options of later ones, in units of the decay time.
_FIRST_REACH, _OPTIONS = 0.75, (0.4, 0.65, 0.9, 1.2)
#: Further times of a first job, as shares of its longest. One of the three is always well off the
#: nodes of the beat. They take shots from the other axes, and save a third job.
_OFF_NODE = (0.7, 0.55)
#: The slices of the references in a first job. The first holds pulses that are 0.1 rad off.
_FIRST_REFERENCES = (6, 24)
#: The controls of references that add up an over-rotation about x or y, and a detuning.
_TRAINS: dict[int, Vector] = {1: (-math.pi, 0.0, 0.0), 2: (0.0, -math.pi, 0.0), 3: (0.0, 0.0, 0.0)}
_NO_CONTROL: Vector = (0.0, 0.0, 0.0)


class Rung(NamedTuple):
    """An evolution of the ladder, and whether it measures the whole phase or only checks it."""

    setting: Setting
    whole: bool


class Menu:
    """The ladder and the options for the job that follows the estimator's last."""

    def __init__(self, estimator: TransmonEstimator, apparatus: Apparatus, transmon: Transmon):
        self._apparatus, self._transmon, self._locked = apparatus, transmon, estimator.locked
        mean, covariance = estimator.forecast
        self._bound, self._mean, self._width = estimator.bound, mean, np.sqrt(covariance.diagonal())
        self._beta = mean[FIELD] * self._locked
        self._parity = math.sqrt(mean[P.PARITY_SQUARED])
        self._pulses = "closed" if transmon.idle else "fewest"
        # Until the lock, the field may lie anywhere within the bound.
        self._doubt = float(np.linalg.norm(self._width[FIELD])) if self._locked else self._bound

    def list_rungs(self) -> list[Rung]:
        """Return the ladder, the rungs that the others rest on first."""
        idle, ladders = self._transmon.idle, []
        for axis in (3, 1, 2):
            beat = self._find_beat(axis)
            ladders.append(self._climb_down(axis, self._bound, self._width[axis - 1], beat))
        if idle and (not self._locked or self._is_in_doubt(0, self._width[P.ZZ_SHIFT])):
            ladders.append(self._climb_down(0, MOST_ZZ_SHIFT, self._width[P.ZZ_SHIFT], 0))
        if not self._locked:
            ladders += [
                [Rung(self._write_reference(axis, slices), True) for slices in _FIRST_REFERENCES]
                for axis in (1, 3)
            ]
        ranked = [(rank, rung) for ladder in ladders for rank, rung in enumerate(ladder)]
        return [rung for _, rung in sorted(ranked, key=lambda entry: entry[0])]

    def list_fillers(self, rungs: list[Rung]) -> list[Setting]:
        """Return the evolutions that take turns to fill a first job: the top of each ladder.

        The top may lie on a node of the parity's beat, so an axis that beats gets more times.
        """
        tops = {s.axis: s for s, _ in rungs if s.axis and s.time}
        beating = [s for s in tops.values() if self._find_beat(s.axis) * s.time > math.pi]
        extra = [self._write(s.axis, s.time * share) for s in beating for share in _OFF_NODE]
        return [*extra, *tops.values()]

    def list_options(self, rungs: list[Rung]) -> list[Setting]:
        """Return the evolutions that the lock of these rungs allows."""
        options = []
        for axis in range(not self._transmon.idle, 4):
            width = self._width[axis - 1 if axis else P.ZZ_SHIFT]
            locked = [
                s.time * _LOCK_RATIO for s, whole in rungs if whole and s.axis == axis and s.time
            ]
            most = max([_KNOWN_PHASE / (2 * width), *locked]) / self._find_decay_time(axis)
            times = np.minimum(_OPTIONS, 1.5 * most) * self._find_decay_time(axis)
            if self._transmon.idle and axis in (0, 3):
                times = self._avoid_nodes(times)
            options += [self._write(axis, time) for time in times.tolist()]
            if self._transmon.idle and axis == 3:
                options += [self._write_wait(time) for time in times.tolist()]
        for axis in (1, 2, 3) if self._transmon.idle else (1, 3):
            error = self._width[P.PULSE_DETUNING if axis == 3 else P.OVER_ROTATION]
            across = self._width[P.XY_IN_PULSES] * np.linalg.norm(self._beta[:2])
            error = math.hypot(error, 2 * self._transmon.pulse_time * across)
            longest = min(_KNOWN_PHASE / error, math.exp(-self._mean[P.LOG_PULSE_LOSS])) / 4
            options.append(self._write_reference(axis, min(longest, _MOST_SLICES / 4)))
        return list(dict.fromkeys(options))

    def _find_beat(self, axis: int) -> float:
        return MOST_PARITY * abs(self._transmon.exposure[axis - 1])

    def _is_in_doubt(self, axis: int, width: float) -> bool:
        return 2 * width * _OPTIONS[0] * self._find_decay_time(axis) > _KNOWN_PHASE

    def _climb_down(self, axis: int, bound: float, width: float, beat: float) -> list[Rung]:
        """Return the rungs up to the options' times, for a field that parity splits by `beat`."""
        first, time = _FIRST_ANGLE / max(bound, beat), self._find_decay_time(axis)
        if not self._locked:
            time *= _FIRST_REACH / (1 if axis else 2)
            ratio = _BEAT_RATIO if beat >= bound else _LOCK_RATIO
            count = math.ceil(math.log(max(1, time / first)) / math.log(ratio) - 0.15)
            times = np.geomspace(min(first, time), time, count + 1).tolist()
            return [Rung(self._write(axis, time), True) for time in times]
        rungs: list[Rung] = []
        # Rungs that reach below the last job's width are for a jump, and those above for the lock.
        while time > first * _BEAT_RATIO or not rungs:
            beats = beat * time > _FIRST_ANGLE * _BEAT_RATIO
            # An ordinary step of a gate's amplitude can turn its longest circuit by half a turn.
            may_step = not (self._transmon.idle or rungs)
            whole = beats or may_step or 2 * width * time > _KNOWN_PHASE
            time /= _BEAT_RATIO if beats else _LOCK_RATIO if whole else _GUARD_RATIO
            rungs.append(Rung(replace(self._write(axis, time), role="guard"), whole))
        return rungs[::-1]

    def _find_decay_time(self, axis: int) -> float:
        """Return the time in which the circuits for `axis` (0 for Bell) lose 1/e of contrast."""
        across, along, *ancilla, in_pulse = np.exp(self._mean[RATES])
        rate = (across, (across + along) / 2)[axis in (1, 2)]
        if not axis:
            rate = (2 * across + along + 2 * ancilla[0] + ancilla[1]) / 3
        sample = self._write(axis, 1 / rate)
        pulses = len(list_control_pulses(sample.evolution, self._apparatus.gate)[0].phases)
        rate += in_pulse * pulses * sample.slices / sample.time
        return float(min(1 / rate, sample.time))

    def _avoid_nodes(self, times: Array) -> Array:
        """Return the times, and the nearest ones at which the two parity lines are in step."""
        half_period = math.pi / (2 * self._parity + 1e-300)
        crests = np.rint(times / half_period) * half_period
        return np.unique([*times, *crests[(crests > 0) & (crests < 1.2 * times.max())]])

    def _write(self, axis: int, time: float) -> Setting:
        """Return the evolution with a control for `axis`, of at most about `time`."""
        control = self._beta + np.array([0, 0, self._mean[P.ZZ_SHIFT] * (not axis)])
        tau, time = 1.0, min(time, self._apparatus.longest_time)
        if self._transmon.idle:
            size = float(np.linalg.norm(self._beta)) + self._doubt
            if not axis:
                # Each of the ancilla's four flips turns ZZ round, so it allows longer slices.
                size += self._width[P.ZZ_SHIFT] + abs(self._mean[P.ZZ_SHIFT]) / 4
            parity = self._parity if self._locked else MOST_PARITY / 3
            tau = _SLICE_ANGLE / math.hypot(size, 2 * parity, MOST_PARITY / 4)
        slices = 2 * min(max(1, math.ceil(time / (2 * tau) - 1e-9)), self._count_most_slices() // 2)
        if self._transmon.idle:
            shortest = self._transmon.shortest_wait * (not axis)
            tau = self._put_on_grid(max(min(tau, time / slices), shortest))
        # Along z the control leaves nothing for an echo to cancel, once the field is known.
        echo = axis > 0 and not (axis == 3 and self._transmon.idle and self._locked)
        x, y, z = control.tolist()
        setting = Setting(
            slices * tau, 1, (x, y, z), slices, axis=axis, echo=echo, pulses=self._pulses
        )
        # A gate's small error needs no control, and the echo alone may take fewer pulses.
        return setting if self._transmon.idle else replace(setting, control=_NO_CONTROL)

    def _write_wait(self, time: float) -> Setting:
        """Return Ramsey's own experiment, which no pulse can bias."""
        return Setting(self._put_on_grid(time), 1, _NO_CONTROL, 1, axis=3, pulses=self._pulses)

    def _write_reference(self, axis: int, slices: float) -> Setting:
        even = 2 * max(1, int(slices / 2))
        return Setting(
            0.0, 1, _TRAINS[axis], even, role="reference", axis=axis, pulses=self._pulses
        )

    def _count_most_slices(self) -> int:
        most = min(_MOST_SLICES, self._apparatus.max_slices)
        return most if self._transmon.idle else int(min(most, max(2, self._apparatus.longest_time)))

    def _put_on_grid(self, time: float) -> float:
        step, time = self._apparatus.time_step, min(time, self._apparatus.longest_time)
        return max(1, int(time / step + 1e-9)) * step if step else float(time)
