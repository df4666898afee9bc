"""Shares the shots of Bell circuits with exact pulses among times, bases and twirl frames.

At the residual angle g and the contrast c, the two rotated bases have a Fisher matrix of 4c²t² for
each shot. The plain basis has g²/(g² + 3(1 − c)/2) of that, and alone measures c.
"""

from collections.abc import Sequence

from qmetro_circuits.control.schedule import Design
from qmetro_circuits.inference.thresholds import ANGLE_SHOTS, FEW_SHOTS
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Setting, Vector

Guards = Sequence[tuple[float, int]]

#: Guards, as (fraction of the round's time, shots in a round of 1,000). No two fractions are in a
#: simple ratio, so that no wrong field mimics the right one in all. Guards near the full time lose
#: little information. Under decay, only short ones have contrast.
_NEAR_GUARDS = (
    *((0.5, 6), (0.163, 2), (0.871, 14), (0.709, 6), (0.041, 2)),
    *((0.9437, 18), (0.9779, 26), (0.9923, 30), (0.0937, 2), (0.0173, 2)),
)
#: No later round can catch a jump that the last lets pass. For the same loss of information it has
#: more times, and more shots near 0.8, where the second and third aliases show.
_LAST_GUARDS = (
    *((0.709, 7), (0.23, 2), (0.871, 12), (0.61, 3), (0.803, 10), (0.0937, 2), (0.9131, 10)),
    *((0.9437, 10), (0.9641, 11), (0.9779, 12), (0.9867, 12), (0.9923, 13), (0.9957, 13)),
    *((0.041, 1), (0.0173, 1)),
)
#: A wrong field passes any one guard a third of the time, however many its shots, so they are many.
_SHORT_GUARDS = (
    *((0.47, 6), (0.113, 4), (0.263, 5), (0.043, 4), (0.353, 5)),
    *((0.181, 4), (0.071, 4), (0.0263, 4), (0.149, 4), (0.0113, 4)),
)
#: Under a budget, a round of few shots has only these short guards: time against a lost lock.
_BUDGET_GUARDS = (0.113, 0.027, 0.263)
#: Lost contrast mimics a lost lock, so guards grow by this slope in 1 − c, up to twice their shots.
#: They never take more than one shot in the second number.
_LOSS_SLOPE, _GUARD_ROOM = 8, 4
#: Slices of one length τ cannot tell |β| from |β| + π/τ, so guards use shorter ones, as long as
#: they are too few for the pulses' errors to add up.
_FEW_SLICES = 24
#: Above this rms angle, guards grow with its square, and each rotated basis has this multiple of
#: √shots at half the time, which tells the sign of the nearest alias.
_RISKY_ANGLE, _SIGN_ROOTS = 0.7, 0.6
#: The plain basis has at least this multiple of √shots: a surer contrast against shots that noise
#: blinds. A last, noiseless round has half, since amplitudes near zero have uncertain signs.
_PLAIN_ROOTS = 2.5
#: Each of these has at least this share too, with which a large round can check the model.
_CHECK_SHARE = 0.02
# (frame, flip) pairs. In "full", the flip is tied to the frame so that every first-order error of
# preparation and readout cancels within each twelve, and the coherent ones within each four. What
# is left, the product of readout asymmetry and both qubits' relaxation, cancels over all 48.
FULL_TWIRL = [
    (frame, (0, 2, 3, 1)[frame % 4] ^ shift)
    for shift in range(4)
    for frame in (0, 9, 6, 3, 4, 1, 10, 7, 8, 5, 2, 11)
]
#: A basis with this many shots could see what twelve circuits leave: bias against circuits.
_MANY_SHOTS = 4000
_TWIRLS = {"none": [(0, 0)], "readout": [(0, flip) for flip in range(4)], "full": FULL_TWIRL}


def allocate(design: Design, apparatus: Apparatus, number: int) -> list[Setting]:
    """Return the circuits of round `number`."""
    x, y, z = design.control.tolist()
    circuits = _Circuits(apparatus, (x, y, z), number)
    time = design.time
    shortest = design.search_times[0] if design.search_times else time
    guards = sum(circuits.guard(shortest, *guard) for guard in _plan_guards(design))
    signs = round(max(_SIGN_ROOTS * design.shots**0.5, _CHECK_SHARE * design.shots))
    if design.starting and apparatus.counts_uses and design.shots >= FEW_SHOTS:
        # Pairs of uses cannot tell a gate from one that is off by a half turn.
        guards += circuits.guard(shortest, 0, signs)
    shots = design.shots - guards
    if design.budgeted:  # what counts is their time
        shots = int(design.shots - sum(s.time * s.shots for s in circuits.settings) / time + 1e-12)
        if design.shots_capped:
            shots = min(shots, design.shots - guards)
        elif guards and not design.last and design.shots < FEW_SHOTS:
            shots += 1
    if design.angle > _RISKY_ANGLE and not design.search_shots and shots >= FEW_SHOTS:
        shots -= sum(circuits.guard(shortest, 0.5, signs, basis) for basis in (1, 2))
    share = design.search_shots or shots // (len(design.search_times) + 1)
    for shorter in design.search_times:
        # The few shots that only find a drifting field cannot see what a twirl would cancel.
        circuits.signal(shorter, share, 1 / 3, twirled=not design.search_shots)
        shots -= share
    # The guards measure in the plain basis too, so they count towards its share.
    plain = _share_plain(design)
    if design.last and design.contrast == 1 and _share_least(design) < 1 / 6:
        plain = _share_least(design) / 2
    else:
        plain = max(plain / 2, _share_least(design), plain - guards / design.shots)
    circuits.signal(time, shots, plain)
    if design.extra_shots:
        circuits.signal(time, design.extra_shots, _share_plain(design), role="extra")
    return circuits.settings


def _plan_guards(design: Design) -> Guards:
    """Return the times and shots that check that the field is still near the control."""
    if design.budgeted and design.shots < FEW_SHOTS:
        # Shots are free and time is not, so these are short.
        each = 1 + design.shots // ANGLE_SHOTS
        return [(f, each) for f in _BUDGET_GUARDS[: design.shots // _GUARD_ROOM]]
    factor = max(1, design.angle / _RISKY_ANGLE) ** 2
    if design.search_shots or design.decayed:
        return _scale_guards(_SHORT_GUARDS, design.shots, 1 if design.search_shots else factor)
    factor *= min(2, 1 + _LOSS_SLOPE * (1 - design.contrast))
    return _scale_guards(_LAST_GUARDS if design.last else _NEAR_GUARDS, design.shots, factor)


def _scale_guards(listed: Guards, round_shots: int, factor: float) -> Guards:
    """Return the guards for a round of this size, as far as it has room for them."""
    size, room, guards = factor * (round_shots / 1000) ** 0.5, round_shots // _GUARD_ROOM, []
    for fraction, shots in listed:
        shots = min(room, max(1, round(shots * size)))
        room -= shots
        guards += [(fraction, shots)] if shots else []
    return guards


def _share_plain(design: Design) -> float:
    """Return the share of the plain basis, which measures contrast but is blinded by its loss."""
    signal = design.angle**2 / 3
    return max(_share_least(design), signal / (signal + (1 - design.contrast) / 2 + 1e-300) / 3)


def _share_least(design: Design) -> float:
    return min(1 / 3, max(_CHECK_SHARE, _PLAIN_ROOTS * design.shots**-0.5))


class _Circuits:
    """The settings of one round, as they are added."""

    def __init__(self, apparatus: Apparatus, control: Vector, number: int) -> None:
        self.apparatus, self.control, self.number = apparatus, control, number
        self.twirl = _TWIRLS[apparatus.twirl]
        self.settings: list[Setting] = []

    def write(self, time: float, shots: int, basis: int, turns: range, role: str) -> None:
        """Add one circuit for each of `turns`, which count through the twirl."""
        time, slices = self.apparatus.fit_time(time)
        if role == "guard" and 0 < slices <= _FEW_SLICES:
            time = self.apparatus.shorten_slices(time, slices)
        each, spare = divmod(shots, max(1, len(turns)))
        for place, turn in enumerate(turns[:shots]):
            frame, flip = self.twirl[turn % len(self.twirl)]
            share = each + (place < spare)
            self.settings.append(
                Setting(time, share, self.control, slices, basis, frame, flip, role)
            )

    def guard(self, time: float, fraction: float, shots: int, basis: int = 0) -> int:
        """Add a guard, if the apparatus can run one that short, and return its shots."""
        if self.apparatus.fit_time(time * fraction)[0] >= self.apparatus.fit_time(time)[0]:
            return 0
        turn = self.number + len(self.settings)
        self.write(time * fraction, shots, basis, range(turn, turn + 1), "guard")
        return shots

    def signal(
        self,
        time: float,
        shots: int,
        plain_share: float,
        role: str = "signal",
        twirled: bool = True,
    ) -> None:
        # The two rotated bases get equal shots: uneven decay then cancels between them.
        rotated = min((shots - 1) // 2, round(shots * (1 - plain_share) / 2))
        for basis, share in enumerate((shots - 2 * rotated, rotated, rotated)):
            # The echo of the sliced form keeps the ancilla from relaxing to one side.
            every = share >= _MANY_SHOTS and not self.apparatus.slice_time
            count = len(self.twirl) if every else min(12, len(self.twirl))
            first = self.number * min(share, 12)
            self.write(time, share, basis, range(first, first + (count if twirled else 1)), role)
