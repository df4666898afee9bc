"""Fills a job with the circuits that lower the variance of β most for what they cost.

All circuits of a job have equal shots, so a share is a number of circuits. After the ladder, the
job grows by whichever bundle most lowers tr(W·C) for its price. C is the covariance that the
Fisher information predicts, averaged over a few fields that the job may meet, and W counts β and a
little of ζ and of the parity. So references, and Bell circuits, get the shots that they earn.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.control.goal import DEFAULT_SHOTS, Goal
from qmetro_circuits.control.interface import Proposal
from qmetro_circuits.control.record import Round
from qmetro_circuits.control.transmon.menu import Menu, Rung
from qmetro_circuits.inference.transmon.estimator import TransmonEstimator
from qmetro_circuits.inference.transmon.fit import FLOOR, invert
from qmetro_circuits.inference.transmon.likelihood import Outcomes
from qmetro_circuits.inference.transmon.parameters import COUNT, FIELD, MOST_PARITY, P
from qmetro_circuits.protocol.apparatus import Apparatus, Transmon
from qmetro_circuits.protocol.plan import Plan, Setting
from qmetro_circuits.protocol.pulses import price_shot
from qmetro_circuits.theory.rotations import Array

#: The circuits of a job, for an idle qubit and for a gate. More make the ladder's share smaller,
#: and the job slower to build and to send.
IDLE_CIRCUITS, GATE_CIRCUITS = 120, 84
#: An idle job has up to twice as many while each keeps these shots: in the first job, and later.
_AMPLE_FIRST, _AMPLE_LATER = 10, 30
#: With fewer shots in each, a rung does not lock. A small job has fewer circuits instead.
_FEWEST_EACH = 6
#: Long circuits cost shots. Where a job can pay for less than this share of those that its ladder
#: counts on, its times are shortened: a surer lock against precision on very good qubits.
_LEAST_PAID = 0.6
#: A round of fewer shots cannot hold the lowest rungs of the ladder.
FEWEST_SHOTS = 300
#: The ladder of a locked job takes at most this share of it: the lock against the precision.
_MOST_LADDER = 0.6
#: The weights of the variances of the ZZ shift and of P, beside 1 for each component of β. A
#: budget of QPU seconds is meant for β, so they then get less.
_SIDE_WEIGHT, _SIDE_WEIGHT_ON_BUDGET = 0.12, 0.006
#: The Bell circuits' (frame, flip): four Paulis cancel the errors of the pair's own gates.
_TWIRL = ((0, 0), (9, 2), (6, 3), (3, 1))
#: A Ramsey circuit's phases, from that expected: in step, and then eighths of a turn on.
_OFFSETS = np.arange(4) * np.pi / 4
#: The most contrast that a plan counts on. At full contrast every phase seems as good as any, and
#: a job of only one cannot tell an angle from its mirror image.
_SURE_CONTRAST = 0.9
#: The fields for which a job is judged, in standard deviations of (x, y, z, P², ZZ shift).
#: Those of z and P² already hold a cautious drift, so they count a little less.
_TRIALS = np.array(
    [[0] * 5, [1, 1, 1, 1, -1], [1, -1, -1, 1, 1], [-1, 1, -1, -1, -1], [-1, -1, 1, -1, 1]]
) * [1, 1, 0.8, 0.7, 1]


class Bundle(NamedTuple):
    """Circuits that go together, and rows r whose Σ rᵀr is their information for a shot of each.

    `rows` has the shape (trials, rows, COUNT). `phase` is that of a Ramsey bundle.
    """

    setting: Setting
    phase: float
    rows: Array
    bases: tuple[int, int] = (1, 2)

    @property
    def size(self) -> int:
        """The number of circuits."""
        return 2 if self.setting.axis else 2 * len(_TWIRL)


class TransmonPlanner:
    """A `Planner` of Bell circuits, Ramsey circuits and references for a `TransmonEstimator`."""

    def __init__(
        self, goal: Goal, apparatus: Apparatus, transmon: Transmon, estimator: TransmonEstimator
    ) -> None:
        self._goal, self._apparatus, self._estimator = goal, apparatus, estimator
        self._transmon = transmon

    def propose(
        self, number: int, *, rounds_left: int, time_left: float, seconds: float | None = None
    ) -> Proposal | None:
        """Return round `number`, or None if `seconds`, the QPU time of its job, are too few."""
        prices = self._apparatus.prices if seconds else None
        shots = self._goal.shots or DEFAULT_SHOTS
        if prices and seconds:
            shots = min(int((seconds - prices.job) / prices.shot), limits.MAX_SHOTS)
        if shots < FEWEST_SHOTS:
            return None
        circuits = count_circuits(shots, idle=self._transmon.idle, first=number == 1)
        apparatus = self._apparatus
        while True:
            bundles = self._choose(circuits, shots // circuits, apparatus)
            settings = [setting for bundle in bundles for setting in _expand(bundle)]
            each = wanted = shots // len(settings)
            if not (prices and seconds):
                break
            price = sum(price_shot(s.evolution, apparatus.gate, prices) for s in settings)
            each = min(each, int((seconds - prices.job) / price))
            shorter = max(setting.time for setting in settings) / 2
            is_starved = each < min(_LEAST_PAID * wanted, _AMPLE_FIRST)
            if not is_starved or shorter * prices.time < prices.shot / 2:
                break
            apparatus = replace(apparatus, max_time=shorter)
        plan = Plan(number, tuple(replace(setting, shots=each) for setting in settings))
        return Proposal(plan, rounds_left == 1, self._estimator.locked) if each else None

    def count_shots_to(self, target: float, rounds: Sequence[Round]) -> int:
        """Return the further shots for an rms error of `target`. Under drift, all in one job."""
        last = rounds[-1]
        ratio = last.covariance.trace() / target**2
        if last.drift.any():
            return math.ceil(last.shots * ratio)
        return max(1, math.ceil(sum(record.shots for record in rounds) * (ratio - 1)))

    def _choose(self, circuits: int, each: int, apparatus: Apparatus) -> list[Bundle]:
        menu, locked = Menu(self._estimator, apparatus, self._transmon), self._estimator.locked
        rungs: list[Rung] = []
        room = circuits * (_MOST_LADDER if locked else 1)
        for rung in menu.list_rungs():
            size = 2 + 2 * rung.whole if rung.setting.axis else 2 * len(_TWIRL)
            if size > room:
                break
            rungs, room = [*rungs, rung], room - size
        options = menu.list_options(rungs) if locked else menu.list_fillers(rungs)
        bundles = self._make_bundles([*(rung.setting for rung in rungs), *options])
        chosen = []
        for number, (rung, found) in enumerate(zip(rungs, bundles, strict=False)):
            if not rung.setting.axis:
                # The plain basis tells an angle from its supplement, which the others cannot.
                chosen.append(found[0]._replace(bases=(0, 1)))
            elif rung.whole:
                chosen += found[1::2]
            else:
                # A guard is halfway between showing a small change best and showing a jump best.
                chosen.append(found[1 + 2 * (number % 2)])
        left = circuits - sum(bundle.size for bundle in chosen)
        if locked:
            return chosen + self._fill(
                chosen, [b for bs in bundles[len(rungs) :] for b in bs], left, each
            )
        fillers = cycle(b for found in bundles[len(rungs) :] for b in found[1::2])
        return chosen + list(islice(fillers, left // 2))

    def _make_bundles(self, settings: list[Setting]) -> list[list[Bundle]]:
        """Return the bundles of each evolution: one of Bell circuits, or one for each offset."""
        mean, covariance = self._estimator.forecast
        theta = np.repeat(mean[None], len(_TRIALS), axis=0)
        theta[:, :5] += _TRIALS * np.sqrt(covariance.diagonal()[:5])
        theta[:, P.PARITY_SQUARED] = np.abs(theta[:, P.PARITY_SQUARED])
        if not self._estimator.locked:
            theta = theta[:1]
        distinct = list(dict.fromkeys(replace(s, role="signal") for s in settings))
        ends = [
            [replace(s, phase=phase) for phase in (0.0, math.pi / 2)]
            if s.axis
            else [replace(s, basis=basis) for basis in (1, 2)]
            for s in distinct
        ]
        outcomes = Outcomes(
            [s for pair in ends for s in pair], self._transmon, self._apparatus.gate
        )
        signal, slopes = outcomes.differentiate(theta)
        slopes = slopes.swapaxes(1, 2)
        starts = dict(
            zip(distinct, np.cumsum([0] + [4 if s.axis else 8 for s in distinct]), strict=False)
        )
        bundles = []
        for setting in settings:
            start = starts[replace(setting, role="signal")]
            if setting.axis:
                pair = [start, start + 2]
                phases = _OFFSETS + round(math.atan2(*signal[0, pair[::-1]]), 3)
                mix = np.array([np.cos(phases), np.sin(phases)]).T
                variance = 0.25 - _SURE_CONTRAST**2 * (signal[:, pair] @ mix.T) ** 2
                rows = mix @ slopes[:, pair] * np.sqrt(2 / variance)[..., None]
                bundles.append(
                    [Bundle(setting, p, rows[:, [i]]) for i, p in enumerate(phases.tolist())]
                )
            else:
                own = slice(start, start + 8)
                weights = len(_TWIRL) / np.maximum(0.25 + signal[:, own, None], FLOOR)
                bundles.append([Bundle(setting, 0.0, slopes[:, own] * np.sqrt(weights))])
        return bundles

    def _fill(
        self, ladder: list[Bundle], options: list[Bundle], left: int, each: int
    ) -> list[Bundle]:
        """Return the bundles that best fill `left` circuits. An idle job has a Bell bundle."""
        mean, known = self._estimator.forecast
        prior = known.copy()
        # The parity is measured afresh, and the field nearly so, in case it has moved.
        prior[FIELD, FIELD] *= 2
        prior[P.PARITY_SQUARED, P.PARITY_SQUARED] += MOST_PARITY**4 * 1e-4
        weights = np.zeros(COUNT)
        weights[FIELD] = 1
        if self._transmon.idle:
            side = _SIDE_WEIGHT_ON_BUDGET if self._apparatus.prices else _SIDE_WEIGHT
            weights[P.ZZ_SHIFT] = side
            weights[P.PARITY_SQUARED] = side / (4 * mean[P.PARITY_SQUARED] + 1e7)
        own = np.concatenate([bundle.rows for bundle in ladder], axis=1)
        information = invert(prior) + each * own.swapaxes(1, 2) @ own
        rows = np.concatenate([bundle.rows for bundle in options], axis=1) * math.sqrt(each)
        owners = np.repeat(range(len(options)), [bundle.rows.shape[1] for bundle in options])
        sizes = np.array([bundle.size for bundle in options])
        costs = sizes * [self._price(bundle.setting) for bundle in options]
        allowed = sizes > 2 if sizes.max() in range(3, left + 1) else sizes > 0
        chosen = []
        while left >= 2:
            pulls = rows @ invert(information)
            gains = (pulls**2 @ weights / (1 + (pulls * rows).sum(axis=2))).sum(axis=0)
            best = int(np.argmax(np.bincount(owners, gains) / costs * (allowed & (sizes <= left))))
            added = rows[:, owners == best]
            information += added.swapaxes(1, 2) @ added
            chosen.append(options[best])
            left, allowed = left - sizes[best], sizes > 0
        return chosen

    def _price(self, setting: Setting) -> float:
        prices = self._apparatus.prices
        return price_shot(setting.evolution, self._apparatus.gate, prices) if prices else 1.0


def count_circuits(shots: int, *, idle: bool, first: bool) -> int:
    """Return the circuits of a job of so many shots, chosen so that few shots are left over."""
    circuits = GATE_CIRCUITS
    if idle:
        ample = shots // (_AMPLE_FIRST if first else _AMPLE_LATER)
        circuits = min(max(ample, IDLE_CIRCUITS), 2 * IDLE_CIRCUITS)
    each = max(_FEWEST_EACH, math.ceil(shots / circuits))
    return shots // (2 * each) * 2


def _expand(bundle: Bundle) -> list[Setting]:
    if bundle.setting.axis:
        return [replace(bundle.setting, phase=bundle.phase, flip=flip) for flip in (0, 1)]
    return [
        replace(bundle.setting, basis=basis, frame=frame, flip=flip)
        for basis in bundle.bases
        for frame, flip in _TWIRL
    ]
