"""Fills a job with the circuits that tell most for what they cost.

All circuits of a job have equal shots, so a share is a number of circuits. A geometric schedule of
short circuits keeps the lock. The job then grows by whichever circuits most lower

    ln tr C_β + Σₖ wₖ ln Cₖₖ

for their price. C is the covariance that the Fisher information predicts, averaged over a few
fields that the job may meet, and wₖ is the `worth` of another parameter. So references, and Bell
circuits, get the shots that they earn.

References:
    Fedorov, Theory of Optimal Experiments (1972).
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, cycle
from typing import NamedTuple

import numpy as np

from qmetro_circuits.control.candidates import Candidates
from qmetro_circuits.control.lengths import Lengths, Step
from qmetro_circuits.inference.posterior import invert
from qmetro_circuits.inference.thresholds import FEW_SHOTS, HIGH_CONTRAST, SURE_SHOTS
from qmetro_circuits.protocol.plan import Evolution, Setting
from qmetro_circuits.theory.rotations import Array

#: With `ancilla=True`, at least this share of every job is the paper's circuit.
BELL_SHARE = 0.6
#: The schedule of a locked job takes at most this share of it: the lock against the precision.
_MOST_SCHEDULE = 0.6
#: The Bell circuits' (frame, flip): four Paulis cancel the errors of the pair's own gates.
_TWIRL = ((0, 0), (9, 2), (6, 3), (3, 1))
#: A job needs this many circuits for twins and twirls.
_FEWEST_TWIRLED = 32
#: From this many on, a further step for each axis, of four circuits, takes at most 6% of a job.
_MANY_CIRCUITS = 200
#: A Ramsey circuit's phases, from that expected: in step, and then eighths of a turn on.
_OFFSETS = np.arange(4) * np.pi / 4
#: The fields for which a job is judged beside the expected one, in σ of each value in turn.
_TRIALS = np.array([[2, -2, 1, -1], [1, -1, -2, 2], [2, 1, -1, -2]]) / 2


class Group(NamedTuple):
    """Circuits that go together, and rows r whose Σ rᵀr is their information for a shot of each.

    `rows` has the shape (trials, rows, parameters).
    """

    settings: list[Setting]
    rows: Array


def _join(first: Group, second: Group) -> Group:
    return Group(first.settings + second.settings, np.hstack([first.rows, second.rows]))


class JobBuilder:
    """The circuits of one job, as they are chosen.

    Args:
        candidates: What it can be made of.
        circuits: The most that it holds, with about `each` shots.
        longest: The longest evolution that the policy allows.
        bell_share: The least share of Bell circuits.
    """

    def __init__(
        self, candidates: Candidates, circuits: int, each: int, longest: float, bell_share: float
    ) -> None:
        self._candidates, self._model = candidates, candidates.model
        self._circuits, self._each, self._is_bell = circuits, each, bell_share > 0
        self._lengths = [Lengths(candidates, kind, longest, each) for kind in candidates.kinds]
        twirled = circuits >= _FEWEST_TWIRLED
        # A decay whose axes are not known passes for a turn, unless the start turns too.
        starts = range(1 + (twirled and not candidates.apparatus.transmon))
        self._twins = [(start, flip) for start in starts for flip in range(1 + twirled)]
        self._twirl = _TWIRL if twirled and candidates.apparatus.twirl != "none" else _TWIRL[:1]
        # Room that is too small for a group of Bell circuits stays empty, and must not count.
        self._room_alone = int((1 - bell_share) * (circuits - len(self._twirl) * self._is_bell))
        mean, covariance = candidates.forecast
        self._root = self._model.find_root(mean, covariance)
        draws = np.resize(_TRIALS, (self._root.shape[1], 4)).T[: 4 * candidates.locked]
        values = self._model.to_values(mean) + np.vstack([0 * mean, draws @ self._root.T])
        self._trials = np.where(self._model.reach > 0, self._model.to_coordinates(values), mean)
        self._information = invert(covariance)[None].repeat(len(values), axis=0)
        self._settings: list[Setting] = []
        self._turns = defaultdict[int, Iterator[int]](count)

    def choose(self, price: Callable[[Setting], float], worth: Array) -> list[Setting]:
        """Return the circuits, each with one shot. `price` is that of a shot, in any unit.

        `worth` is the w of each parameter.
        """
        if not self._candidates.locked:
            self._add_schedule(
                [lengths.list_first_steps() for lengths in self._lengths], self._circuits
            )
            self._fill_evenly()
            return self._settings
        # Bell circuits with room to spare take over the guard, but cannot tell a detuning from ZZ.
        idle = not self._candidates.apparatus.counts_uses
        guards = [
            lengths
            for lengths in self._lengths
            if (lengths.kind.is_bell and self._is_bell)
            or (
                lengths.kind.guards
                and (not self._is_bell or (idle and lengths.kind.setting.axis == 3))
            )
        ]
        others = [each for each in self._lengths if each not in guards and each.kind.has_steps]
        for kinds in (guards, others):
            spare = kinds is guards and self._circuits >= _MANY_CIRCUITS
            steps = [
                lengths.list_later_steps(self._root, guards=kinds is guards, spare=spare)
                for lengths in kinds
            ]
            self._add_schedule(steps, int(_MOST_SCHEDULE * self._circuits))
        options = [s for lengths in self._lengths for s in lengths.list_options(self._root)]
        self._fill(options, price, worth)
        return self._settings

    def _add_schedule(self, kinds: list[list[Step]], room: int) -> None:
        """Add the steps, those that the others rest on first, as far as there is `room`."""
        ranked = [
            (rank * (1 + 2 * (step.setting.role == "reference")), step)
            for lengths in kinds
            for rank, step in enumerate(lengths)
        ]
        steps = [
            Step(self._respace(s), whole) for _, (s, whole) in sorted(ranked, key=lambda r: r[0])
        ]
        offers = self._make_groups([step.setting for step in steps])
        for number, (step, groups) in enumerate(zip(steps, offers, strict=True)):
            if not step.setting.axis:
                groups = groups if step.whole else groups[1:]
                # Few shots cannot see what half of a twirl leaves.
                if self._each < FEW_SHOTS and len(self._twirl) > 1:
                    groups = [Group(b[0][number % 2 :: 2], b.rows / 2**0.5) for b in groups]
            elif step.whole:
                groups = groups[1::2]
            else:
                # A guard is halfway between showing a small change best and showing a jump best.
                groups = [groups[0 if step.setting.slices == 1 else 1 + 2 * (number % 2)]]
            if self._has_room([s for group in groups for s in group.settings], room):
                for group in groups:
                    self._add(group)
        self._root = self._model.find_root(self._trials[0], invert(self._information).mean(axis=0))

    def _respace(self, setting: Setting) -> Setting:
        """Return a gate's circuit at the next of the spacings among which its axis takes turns.

        Leaks of successive pulses interfere, so each spacing shifts the gate in its own way. Their
        mean is the isolated gate.
        """
        return self._candidates.respace(setting, self._turns[setting.axis])

    def _has_room(self, settings: list[Setting], room: int) -> bool:
        fits = len(self._settings) + len(settings) <= room
        return fits and (not settings[0].axis or len(settings) <= self._room_alone)

    def _add(self, group: Group) -> None:
        self._settings += group.settings
        self._room_alone -= len(group.settings) * bool(group.settings[0].axis)
        self._information += self._each * group.rows.swapaxes(1, 2) @ group.rows

    def _fill_evenly(self) -> None:
        """Fill a first job with the longest circuits that its schedule has locked, in turns."""
        settings = []
        for lengths in self._lengths:
            kind, axis = lengths.kind, lengths.kind.setting.axis
            times = [s.time for s in self._settings if (s.axis, s.role) == (axis, "signal")]
            if kind.guards or (kind.is_bell and self._is_bell):
                shortest = lengths.list_first_steps()[0].setting.time
                settings += lengths.list_tops(max(times, default=shortest))
        offers = self._make_groups(settings)
        # In order of their places in each offer, so that a few circuits still see every axis.
        offers = [offer[1::2] if offer[0].settings[0].axis else offer for offer in offers]
        groups, refused = [b for pair in zip(*offers, strict=True) for b in pair], 0
        for group in cycle(groups):
            if self._has_room(group.settings, self._circuits):
                self._add(group)
                refused = 0
            elif (refused := refused + 1) > len(groups):
                break

    def _make_groups(self, settings: list[Setting]) -> list[list[Group]]:
        """Return each one's groups: one for each phase, or the rotated bases and the plain."""
        if not settings:
            return []
        evolutions = {(s.evolution, s.axis): replace(s, role="signal", turn=0.0) for s in settings}
        probes, places = [], dict[tuple[Evolution, int], slice]()
        for key, s in evolutions.items():
            start = max((place.stop for place in places.values()), default=0)
            places[key] = slice(start, start + 3 - bool(s.axis))
            if s.axis:
                ends = ((phase, *twin) for phase in (0.0, math.pi / 2) for twin in self._twins)
                probes += [replace(s, phase=phase, frame=v, flip=f) for phase, v, f in ends]
            else:
                probes += [replace(s, basis=basis) for basis in range(3)]
        batch = self._candidates.lay_out(probes)
        scale, order = 1 / np.sqrt(self._information[0].diagonal()), np.argsort(batch.order)
        found = [self._model.differentiate(batch, theta, scale) for theta in self._trials]
        expected = np.array([each.probabilities[order] for each in found])
        jacobian = np.array(
            [each.jacobian[: len(scale), order].transpose(1, 2, 0) for each in found]
        )
        return [
            (self._make_ramsey if s.axis else self._make_bell)(
                s, expected[:, own], jacobian[:, own]
            )
            for s in settings
            for own in [places[s.evolution, s.axis]]
        ]

    def _make_ramsey(self, setting: Setting, probabilities: Array, jacobian: Array) -> list[Group]:
        signal = probabilities[..., 0] - 0.5
        phases = _OFFSETS + round(math.atan2(signal[0, 1], signal[0, 0]), 3)
        mix = np.array([np.cos(phases), np.sin(phases)]).T
        # At full contrast every phase would seem as good as any, and a job of only one cannot tell
        # an angle from its mirror image.
        variance = 0.25 - HIGH_CONTRAST**2 * np.minimum((signal @ mix.T) ** 2, 0.25)
        rows = mix @ jacobian[:, :, 0] * np.sqrt(len(self._twins) / variance)[..., None]
        return [
            Group(
                [replace(setting, phase=phase, frame=v, flip=f) for v, f in self._twins],
                rows[:, [i]],
            )
            for i, phase in enumerate(phases.tolist())
        ]

    def _make_bell(self, setting: Setting, probabilities: Array, jacobian: Array) -> list[Group]:
        blurred = 0.25 + HIGH_CONTRAST * (np.maximum(probabilities, 0) - 0.25)
        rows = jacobian * np.sqrt(len(self._twirl) / blurred)[..., None]
        return [
            Group(
                [replace(setting, basis=b, frame=v, flip=f) for b in bases for v, f in self._twirl],
                rows[:, bases].reshape(len(rows), -1, rows.shape[-1]),
            )
            for bases in ([1, 2], [0])
        ]

    def _fill(
        self, settings: list[Setting], price: Callable[[Setting], float], worth: Array
    ) -> None:
        """Add the groups of `settings` that gain most for their price, while there is room."""
        offers = self._make_offers(settings)
        options = [group for offer in offers for group in offer]
        rows = np.concatenate([group.rows for group in options], axis=1) * math.sqrt(self._each)
        owners = np.repeat(range(len(options)), [group.rows.shape[1] for group in options])
        costs = np.array([len(group.settings) * price(group.settings[0]) for group in options])
        # The first is of the unknown, so that a job always has a signal.
        fits = np.array([group.settings[0].role == "signal" for group in options])
        size, first, chosen = self._model.size, len(self._settings), []
        while (fits := fits & [self._has_room(b.settings, self._circuits) for b in options]).any():
            covariance = invert(self._information)
            variances = covariance.diagonal(axis1=1, axis2=2).mean(axis=0)
            weights = np.append([1 / variances[:size].sum()] * size, (worth / variances)[size:])
            pulls = rows @ covariance
            gains = (pulls**2 @ weights / (1 + (pulls * rows).sum(axis=2))).sum(axis=0)
            chosen.append(int(np.argmax(np.where(fits, np.bincount(owners, gains) / costs, -1))))
            self._add(options[chosen[-1]])
            fits[:] = True
        places = [
            (s, k) for s, offer in zip(settings, offers, strict=True) for k in range(len(offer))
        ]
        spaced = [self._respace(places[n][0]) for n in chosen]
        if spaced != [places[n][0] for n in chosen]:
            offers = self._make_offers(spaced)
            groups = [offer[places[n][1]] for offer, n in zip(offers, chosen, strict=True)]
            self._settings[first:] = [setting for group in groups for setting in group.settings]

    def _make_offers(self, settings: list[Setting]) -> list[list[Group]]:
        offers = self._make_groups(settings)
        # One quadrature cannot tell a phase from its mirror image. No shorter circuit does that for
        # a reference, and a small job knows its contrast too poorly to rely on one.
        is_small = self._each * self._circuits < 2 * SURE_SHOTS
        return [
            [_join(*offer[1::2])]
            if len(offer) > 2 and len(self._twins) > 1 and (is_small or s.role == "reference")
            else offer
            for s, offer in zip(settings, offers, strict=True)
        ]
