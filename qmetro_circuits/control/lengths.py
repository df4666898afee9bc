"""The geometric schedule of a kind of circuit: short ones that lock the phase of long ones."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qmetro_circuits.control.candidates import Candidates, Kind
from qmetro_circuits.control.schedule import COARSE_RATIO, FINE_RATIO, KNOWN_PHASE
from qmetro_circuits.protocol.plan import Setting
from qmetro_circuits.theory.rotations import Array

#: The Bloch angle of the shortest circuit at the edge of its range. More lets in an alias.
_FIRST_PHASE = 1.1
#: A phase can be read if its σ is below this angle.
_READABLE_PHASE = 0.8
#: The waits that check for a stray field are so many times those of an isolated gate.
_LONG_WAIT = 8
#: The most decay lengths of a circuit, and the lengths on offer. One with no beat is offered every
#: other. A first job has the second to the fourth, of which one is always off the nodes of a beat.
_LONGEST = 1.2
_LENGTHS = [_LONGEST * eighths / 8 for eighths in range(2, 9)]


class Step(NamedTuple):
    """A circuit of the schedule, and whether it measures its whole phase or only checks it."""

    setting: Setting
    whole: bool = True


class Lengths:
    """The lengths of one `kind`, up to the time `longest`, with `each` shots in a circuit."""

    def __init__(self, candidates: Candidates, kind: Kind, longest: float, each: int) -> None:
        self.kind, self._candidates = kind, candidates
        self._longest = math.inf if kind.is_reference else longest
        self._first = _FIRST_PHASE / kind.span
        # A whole step has four circuits, and reads its phase to about 1/√each.
        self._ratio = min(max(FINE_RATIO, _READABLE_PHASE * math.sqrt(each)), 2 * COARSE_RATIO)
        most = self._write(min(_LONGEST / kind.decay, self._longest, 1e100))
        #: The decay length, or what stands for it where the circuit cannot be that long.
        self._unit = min(1 / kind.decay, candidates.measure(most) / _LONGEST * (1 + 1e-9))

    def _write(self, length: float, role: str | None = None) -> Setting:
        setting = self._candidates.write(self.kind, length)
        return replace(setting, role=role or setting.role)

    def list_first_steps(self) -> list[Step]:
        """Return the steps that find a phase of which only the range is known."""
        kind = self.kind
        top = min(_LENGTHS[3] / kind.decay / (1 if kind.guards else 2), _LONGEST * self._unit)
        top = min(top, self._first * self._ratio) if kind.is_reference else top
        ratio = FINE_RATIO if 2 * kind.beat > kind.span else self._ratio
        count = math.ceil(math.log(max(1, top / self._first)) / math.log(ratio) - 0.15)
        lengths = np.geomspace(top, min(self._first, top), count + 1)[::-1].tolist()
        steps = [Step(self._write(length)) for length in lengths]
        if kind.guards and self._candidates.apparatus.counts_uses:
            # Pairs of uses cannot tell a gate from one that is off by a half turn.
            once = self._write(self._candidates.apparatus.slice_time or 1, "guard")
            steps.insert(1, Step(once, whole=False))
        return steps + self._list_long_waits()

    def list_later_steps(self, root: Array, *, guards: bool, spare: bool) -> list[Step]:
        """Return the steps that lock the longest circuits, given the spread `root` of the values.

        With `guards`, they go on down to where they find the unknown again after a jump.
        With room to `spare`, a gate has one more step, which gets another spacing. If leaks add up
        at the spacing of the step before, that alone would lock the longest circuits to an alias.
        """
        kind, apparatus, length = self.kind, self._candidates.apparatus, self._unit
        sigma, steps = kind.find_phase_sigma(root), list[Step]()
        if self._candidates.model.context and not kind.setting.gap:
            return self._list_dense_trains(sigma)
        while length > self._first * FINE_RATIO or (guards and not steps):
            beats = guards and kind.beat * length > _FIRST_PHASE * FINE_RATIO
            # An ordinary step of a gate's amplitude can turn its longest circuit by half a turn.
            may_step = guards and apparatus.counts_uses and apparatus.drifts and not steps
            # A kind that is not needed may as well stay short, unless that costs it much.
            whole = beats or may_step or sigma * length > (1 if guards else 3) * KNOWN_PHASE
            if not (whole or guards):
                break
            length /= FINE_RATIO if beats or may_step else self._ratio if whole else COARSE_RATIO
            steps.append(Step(self._write(length, "guard"), whole))
        if spare and kind.guards and kind.setting.gap and apparatus.counts_uses:
            steps.insert(0, Step(self._write(self._unit / FINE_RATIO**0.5, "guard")))
        return steps[::-1] + self._list_long_waits()

    def _list_dense_trains(self, sigma: float) -> list[Step]:
        """Return trains of at least two lengths, given the σ of their phase for one use.

        They decay least, and so show best whether a gate's error depends on the number of uses.
        """
        lengths = [self._unit, self._unit / 3]
        while sigma * lengths[-1] > _FIRST_PHASE and lengths[-1] > self._first * FINE_RATIO:
            lengths.append(lengths[-1] / min(self._ratio, COARSE_RATIO))
        return [Step(self._write(n, "guard"), sigma * n > KNOWN_PHASE) for n in lengths[::-1]]

    def _list_long_waits(self) -> list[Step]:
        """Return a few uses of a gate that lie far apart, which show any field in the waits.

        They run up to the job that first measures the context shift.
        """
        gap = self.kind.setting.gap
        if self._candidates.knows_context or not (self.kind.guards and gap):
            return []
        few = self._write(self._unit * _LENGTHS[3] / _LONG_WAIT)
        return [Step(replace(few, gap=_LONG_WAIT * gap), whole=self._candidates.locked)]

    def list_tops(self, top: float) -> list[Setting]:
        """Return the circuits that fill a first job, whose schedule reaches the time `top`."""
        beats = self.kind.guards and self.kind.beat * top > math.tau
        shares = np.divide(_LENGTHS[1:4], _LENGTHS[3]).tolist() if beats else [1]
        return [self._write(share * top * (1 + 1e-9)) for share in shares]

    def list_options(self, root: Array) -> list[Setting]:
        """Return the circuits whose phase can be read, given the spread `root` of the values."""
        most = _READABLE_PHASE / self.kind.find_phase_sigma(root)
        stride = 1 if self.kind.beat * self._unit > math.tau else 2
        shares = _LENGTHS[3:4] if self.kind.is_reference else _LENGTHS[::stride]
        return list(dict.fromkeys(self._write(min(share * self._unit, most)) for share in shares))
