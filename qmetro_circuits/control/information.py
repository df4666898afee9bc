"""Fills a job with the circuits that tell most for what they cost.

All circuits of a job have equal shots, so a share is a number of circuits. A geometric schedule of
short circuits keeps the lock. The job then grows by whichever circuits most lower

    ln tr C_β + Σₖ wₖ ln Cₖₖ

for their price. C is the covariance that the Fisher information predicts, averaged over a few
fields that the job may meet, and wₖ is the `worth` of another parameter. So references, and Bell
circuits, get the shots that they earn.

References:
    Fedorov, Theory of Optimal Experiments (1972), chapter 2.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from qmetro_circuits.control.candidates import Candidates, Kind
from qmetro_circuits.inference.posterior import invert
from qmetro_circuits.protocol.plan import Setting
from qmetro_circuits.theory.rotations import Array

#: With `ancilla=True`, at least this share of every job is the paper's circuit.
BELL_SHARE = 0.6
#: The Bloch angle of the shortest circuit at the edge of its range. More lets in an alias.
_FIRST_PHASE = 1.1
#: From step to step the length grows by this much: where it locks, where it also has to follow the
#: parity's beat, and where it only guards a field that is known. More saves shots, risks aliases.
_LOCK_RATIO, _BEAT_RATIO, _GUARD_RATIO = 3.0, 2.2, 4.5
#: A phase needs no lock if its σ is below the first angle, and can be read below the second.
_KNOWN_PHASE, _READABLE_PHASE = 0.6, 0.8
#: The lengths on offer, in decay lengths. A first job has the three before the last. One of them is
#: always well off the nodes of a beat; a circuit with no beat is offered every other one.
_LENGTHS = (0.3, 0.41, 0.55, 0.75, 0.9, 1.05, 1.2)
#: The schedule of a locked job takes at most this share of it: the lock against the precision.
_MOST_SCHEDULE = 0.6
#: The Bell circuits' (frame, flip): four Paulis cancel the errors of the pair's own gates.
_TWIRL = ((0, 0), (9, 2), (6, 3), (3, 1))
#: A job needs this many circuits for twins and twirls. With fewer shots than this in each, the
#: short circuits cannot see what half of a twirl leaves.
_FEWEST_TWIRLED, _HALF_TWIRL_SHOTS = 32, 100
#: A Ramsey circuit's phases, from that expected: in step, and then eighths of a turn on.
_OFFSETS = np.arange(4) * np.pi / 4
#: The most contrast that a plan counts on. At full contrast every phase seems as good as any, and
#: a job of only one cannot tell an angle from its mirror image.
_SURE_CONTRAST = 0.9


class Bundle(NamedTuple):
    """Circuits that go together, and rows r whose Σ rᵀr is their information for a shot of each.

    `rows` has the shape (trials, rows, parameters).
    """

    settings: list[Setting]
    rows: Array


class Step(NamedTuple):
    """A circuit of the schedule, and whether it measures its whole phase or only checks it."""

    setting: Setting
    whole: bool


class Job:
    """The circuits of one job, as they are chosen.

    Args:
        candidates: What it can be made of.
        circuits: The most that it holds, with about `each` shots.
        longest: The longest evolution that the policy allows.
        bell_share: The least share of Bell circuits.
        price: The cost of a shot of a setting, in any unit.
    """

    def __init__(
        self,
        candidates: Candidates,
        circuits: int,
        each: int,
        *,
        longest: float,
        bell_share: float,
        price: Callable[[Setting], float],
    ) -> None:
        self._candidates, self._model, self._each = candidates, candidates.model, each
        self._longest, self._price, self._circuits = longest, price, circuits
        twirled = circuits >= _FEWEST_TWIRLED
        self._flips = range(1 + twirled)
        self._twirl = _TWIRL if twirled and candidates.apparatus.twirl != "none" else _TWIRL[:1]
        # Room that is too small for a bundle of Bell circuits stays empty, and must not count.
        self._room_alone = int((1 - bell_share) * (circuits - len(self._twirl) * bool(bell_share)))
        mean, covariance = candidates.forecast
        self._root = self._model.find_root(mean, covariance)
        signs = np.array(
            [[1, 1, 1, 1, -1], [1, -1, -1, 1, 1], [-1, 1, -1, -1, -1], [-1, -1, 1, -1, 1]]
        )
        draws = np.resize(signs.T, (self._root.shape[1], 4)).T[: 4 * candidates.locked]
        values = self._model.to_values(mean) + np.vstack([0 * mean, draws @ self._root.T])
        self._trials = np.where(self._model.reach > 0, self._model.to_coordinates(values), mean)
        self._information = invert(covariance)[None].repeat(len(values), axis=0)
        self.settings: list[Setting] = []

    def choose(self) -> list[Setting]:
        """Return the circuits, each with one shot."""
        kinds, locked = self._candidates.kinds, self._candidates.locked
        if not locked:
            self._add_schedule([self._climb(kind) for kind in kinds], self._circuits)
            self._fill_evenly()
            return self.settings
        room = int(_MOST_SCHEDULE * self._circuits)
        self._add_schedule([self._descend(kind) for kind in kinds if kind.guards], room)
        others = [k for k in kinds if not (k.guards or k.is_reference) and k.slice_time < math.inf]
        self._add_schedule([self._descend(kind) for kind in others], room)
        self._fill([setting for kind in kinds for setting in self._list_options(kind)])
        return self.settings

    def _find_reach(self, kind: Kind, decay_lengths: float) -> float:
        """Return the length of so many decay lengths, or a like share of the most that can run."""
        most = math.inf if kind.is_reference else self._longest
        length = min(1 / kind.decay, most / _LENGTHS[-1], 1e100)
        most = self._candidates.measure(self._candidates.write(kind, length * _LENGTHS[-1]))
        return decay_lengths * most / _LENGTHS[-1] if most < length else decay_lengths * length

    def _climb(self, kind: Kind) -> list[Step]:
        """Return the schedule that finds a phase of which only the range is known."""
        write, first = self._candidates.write, _FIRST_PHASE / kind.span
        top = self._find_top(kind)
        if not (kind.guards or (kind.setting.axis == 0 and not kind.is_reference)):
            top = min(top, first * _LOCK_RATIO)
        ratio = _BEAT_RATIO if 2 * kind.beat > kind.span else _LOCK_RATIO
        count = math.ceil(math.log(max(1, top / first)) / math.log(ratio) - 0.15)
        lengths = np.geomspace(min(first, top), top, count + 1).tolist()
        steps = [Step(write(kind, length), True) for length in lengths]
        if kind.guards and self._candidates.apparatus.counts_uses:
            # Pairs of uses cannot tell a gate from one that is off by a half turn.
            steps.insert(1, Step(replace(write(kind, 1), role="guard"), False))
        return steps

    def _find_top(self, kind: Kind) -> float:
        """Return the longest length of a first job."""
        top = _LENGTHS[3] / kind.decay / (1 if kind.guards else 2)
        return min(
            top, 1e100 if kind.is_reference else self._longest, self._find_reach(kind, _LENGTHS[-1])
        )

    def _descend(self, kind: Kind) -> list[Step]:
        """Return the schedule below the longest circuits: for the lock, and then against a jump."""
        first, length = _FIRST_PHASE / kind.span, self._find_reach(kind, 1.0)
        doubt, steps = kind.find_doubt(self._root), list[Step]()
        apparatus = self._candidates.apparatus
        while length > first * _BEAT_RATIO or (kind.guards and not steps):
            beats = kind.guards and kind.beat * length > _FIRST_PHASE * _BEAT_RATIO
            # An ordinary step of a gate's amplitude can turn its longest circuit by half a turn.
            may_step = kind.guards and apparatus.counts_uses and apparatus.drifts and not steps
            whole = beats or may_step or doubt * length > (_KNOWN_PHASE if kind.guards else 1.5)
            if not (whole or kind.guards):
                break
            length /= _BEAT_RATIO if beats else _LOCK_RATIO if whole else _GUARD_RATIO
            steps.append(Step(replace(self._candidates.write(kind, length), role="guard"), whole))
        return steps[::-1]

    def _add_schedule(self, ladders: list[list[Step]], room: int) -> None:
        """Add the steps, those that the others rest on first, as far as there is `room`."""
        ranked = [(rank, step) for ladder in ladders for rank, step in enumerate(ladder)]
        steps = [step for _, step in sorted(ranked, key=lambda entry: entry[0])]
        if not steps:
            return
        offers = self._make_bundles([step.setting for step in steps])
        for number, (step, bundles) in enumerate(zip(steps, offers, strict=True)):
            if not step.setting.axis:
                bundles = bundles if step.whole else bundles[1:]
                if self._each < _HALF_TWIRL_SHOTS and len(self._twirl) > 1:
                    bundles = [
                        Bundle(b.settings[number % 2 :: 2], b.rows * 0.5**0.5) for b in bundles
                    ]
            elif step.whole:
                bundles = bundles[1::2] if len(self._flips) > 1 else bundles[2:3]
            else:
                # A guard is halfway between showing a small change best and showing a jump best.
                bundles = [bundles[0 if step.setting.slices == 1 else 1 + 2 * (number % 2)]]
            if self._has_room(sum(len(b.settings) for b in bundles), step.setting, room):
                for bundle in bundles:
                    self._add(bundle)
        covariance = invert(self._information).mean(axis=0)
        self._root = self._model.find_root(self._trials[0], covariance)

    def _has_room(self, size: int, setting: Setting, room: int) -> bool:
        fits = len(self.settings) + size <= room
        return fits and (not setting.axis or size <= self._room_alone)

    def _add(self, bundle: Bundle) -> None:
        self.settings += bundle.settings
        self._room_alone -= len(bundle.settings) * bool(bundle.settings[0].axis)
        self._information += self._each * bundle.rows.swapaxes(1, 2) @ bundle.rows

    def _fill_evenly(self) -> None:
        """Fill a first job with the longest circuits that its schedule has locked, in turns."""
        settings = []
        for kind in self._candidates.kinds:
            alike = replace(kind.setting, shots=1)
            lengths = [
                s.time
                for s in self.settings
                if (s.axis, s.gap, s.role)
                == (alike.axis, alike.gap, "signal")
                == (s.axis, s.gap, alike.role)
            ]
            if lengths and (kind.guards or self._room_alone < self._circuits - len(self.settings)):
                beats = kind.guards and kind.beat * max(lengths) > math.tau
                shares = np.divide(_LENGTHS[1:4], _LENGTHS[3]) if beats else [1 + 1e-9]
                settings += [self._candidates.write(kind, share * max(lengths)) for share in shares]
        offers = self._make_bundles(settings) if settings else []
        bundles = [
            b for offer in offers for b in (offer[1::2] if offer[0].settings[0].axis else offer)
        ]
        refused = 0
        for bundle in cycle(bundles):
            if self._has_room(len(bundle.settings), bundle.settings[0], self._circuits):
                refused = 0
                self._add(bundle)
            elif (refused := refused + 1) > len(bundles):
                break

    def _list_options(self, kind: Kind) -> list[Setting]:
        """Return the circuits of this kind whose phase the schedule lets the job read."""
        most = _READABLE_PHASE / kind.find_doubt(self._root)
        beats = kind.beat * self._find_reach(kind, 1.0) > math.tau
        shares = _LENGTHS[3:4] if kind.is_reference else _LENGTHS if beats else _LENGTHS[::2]
        lengths = [min(self._find_reach(kind, share), most) for share in shares]
        return list(dict.fromkeys(self._candidates.write(kind, length) for length in lengths))

    def _make_bundles(self, settings: list[Setting]) -> list[list[Bundle]]:
        """Return each one's bundles: one for each phase, or the rotated bases and the plain."""
        distinct = list(
            dict.fromkeys(replace(s, role=s.role.replace("guard", "signal")) for s in settings)
        )
        ends = [
            [replace(s, phase=phase, flip=flip) for phase in (0.0, math.pi / 2) for flip in (0, 1)]
            if s.axis
            else [replace(s, basis=basis) for basis in range(3)]
            for s in distinct
        ]
        batch = self._candidates.lay_out([setting for each in ends for setting in each])
        scale, order = 1 / np.sqrt(self._information[0].diagonal()), np.argsort(batch.order)
        found = [self._model.differentiate(batch, theta, scale) for theta in self._trials]
        probabilities = np.array([each.probabilities[order] for each in found])
        slopes = np.array([each.jacobian[: len(scale), order] for each in found]).transpose(
            0, 2, 3, 1
        )
        firsts = dict(
            zip(distinct, np.cumsum([0] + [3 - bool(s.axis) for s in distinct]), strict=False)
        )
        bundles = []
        for s in settings:
            first = firsts[replace(s, role=s.role.replace("guard", "signal"))]
            own = slice(first, first + 3 - bool(s.axis))
            make = self._make_ramsey if s.axis else self._make_bell
            bundles.append(make(s, probabilities[:, own], slopes[:, own]))
        return bundles

    def _make_ramsey(self, setting: Setting, probabilities: Array, slopes: Array) -> list[Bundle]:
        signal = probabilities[..., 0] - 0.5
        phases = _OFFSETS + round(math.atan2(signal[0, 1], signal[0, 0]), 3)
        mix = np.array([np.cos(phases), np.sin(phases)]).T
        variance = 0.25 - _SURE_CONTRAST**2 * np.minimum((signal @ mix.T) ** 2, 0.25)
        rows = mix @ slopes[:, :, 0] * np.sqrt(len(self._flips) / variance)[..., None]
        return [
            Bundle([replace(setting, phase=phase, flip=flip) for flip in self._flips], rows[:, [i]])
            for i, phase in enumerate(phases.tolist())
        ]

    def _make_bell(self, setting: Setting, probabilities: Array, slopes: Array) -> list[Bundle]:
        blurred = 0.25 + _SURE_CONTRAST * (probabilities - 0.25)
        rows = slopes * np.sqrt(len(self._twirl) / blurred)[..., None]
        return [
            Bundle(
                [replace(setting, basis=b, frame=v, flip=f) for b in bases for v, f in self._twirl],
                rows[:, bases].reshape(len(rows), -1, rows.shape[-1]),
            )
            for bases in ([1, 2], [0])
        ]

    def _fill(self, settings: list[Setting]) -> None:
        """Add the bundles of `settings` that gain most for their price, while there is room."""
        options = [bundle for offer in self._make_bundles(settings) for bundle in offer]
        rows = np.concatenate([bundle.rows for bundle in options], axis=1) * math.sqrt(self._each)
        owners = np.repeat(range(len(options)), [bundle.rows.shape[1] for bundle in options])
        sizes = np.array([len(bundle.settings) for bundle in options])
        alone = np.array([bool(bundle.settings[0].axis) for bundle in options])
        costs = sizes * [self._price(bundle.settings[0]) for bundle in options]
        worth, size = np.array([p.worth for p in self._model.parameters]), self._model.size
        # The first is of the unknown, so that a job always has a signal.
        allowed = np.array([bundle.settings[0].role == "signal" for bundle in options])
        while (
            allowed := allowed
            & (sizes <= self._circuits - len(self.settings))
            & (alone * sizes <= self._room_alone)
        ).any():
            covariance = invert(self._information)
            variances = covariance.diagonal(axis1=1, axis2=2).mean(axis=0)
            weights = np.append([1 / variances[:size].sum()] * size, (worth / variances)[size:])
            pulls = rows @ covariance
            gains = (pulls**2 @ weights / (1 + (pulls * rows).sum(axis=2))).sum(axis=0)
            self._add(
                options[int(np.argmax((np.bincount(owners, gains) / costs + 1e-300) * allowed))]
            )
            allowed = sizes > 0
