"""Spreads a round's shots over times, bases and twirl frames."""

from dataclasses import replace

from qmetro_circuits.control.policies import Design
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Setting, Vector

# Guards, as (fraction of the round's time, shots in a round of 1,000). No two fractions are in a
# simple ratio, so that no wrong field mimics the right one in all. Guards near the full time lose
# little information. Under decay, only short ones have contrast.
_NEAR_GUARDS = (
    *((0.5, 6), (0.163, 2), (0.871, 14), (0.709, 6), (0.041, 2)),
    *((0.9437, 18), (0.9779, 26), (0.9923, 30), (0.0937, 2), (0.0173, 2)),
)
_SHORT_GUARDS = ((0.47, 8), (0.113, 6), (0.263, 6), (0.043, 6))
# A wrong field passes any one guard a third of the time, however many its shots. While the control
# is too uncertain for the earlier rounds to expose a jump, it takes more times.
_MANY_SHORT_GUARDS = (
    *((0.47, 6), (0.113, 4), (0.263, 5), (0.043, 4), (0.353, 5)),
    *((0.181, 4), (0.071, 4), (0.0263, 4), (0.149, 4), (0.0113, 4)),
)
_SETTLED_ANGLE = 0.15
_BUDGET_GUARDS = (0.113, 0.027, 0.263)
#: Slices of one length τ cannot tell |β| from |β| + π/τ, so guards use shorter ones, as long as
#: they are too few for the pulses' errors to add up.
_FEW_SLICES = 24
#: Above this rms angle, some shots at half the time tell the sign of the nearest alias.
_RISKY_ANGLE = 0.7
# (frame, flip) pairs. In "full", the flip is tied to the frame so that every first-order error of
# preparation and readout cancels within each twelve, and the coherent ones within each four. What
# is left, the product of readout asymmetry and both qubits' relaxation, cancels over all 48.
_FULL = [
    (frame, (0, 2, 3, 1)[frame % 4] ^ shift)
    for shift in range(4)
    for frame in (0, 9, 6, 3, 4, 1, 10, 7, 8, 5, 2, 11)
]
#: A basis with this many shots could see what twelve circuits leave.
_MANY_SHOTS = 4000
_TWIRLS = {"none": [(0, 0)], "readout": [(0, flip) for flip in range(4)], "full": _FULL}


def allocate(design: Design, apparatus: Apparatus, number: int) -> list[Setting]:
    """Return the circuits of round `number`."""
    x, y, z = design.control.tolist()
    writer = _Writer(apparatus, (x, y, z), number)
    if apparatus.equal_shots:
        return _allocate_equally(design, writer)
    time = design.time
    shortest = design.rungs[0] if design.rungs else time
    guards = sum(writer.guard(shortest, *guard) for guard in _plan_guards(design))
    shots = design.shots - guards
    if design.budgeted:  # what counts is their time
        shots = int(design.shots - sum(s.time * s.shots for s in writer.settings) / time + 1e-12)
        if design.capped:
            shots = min(shots, design.shots - guards)
        elif guards and not design.last and design.shots < 100:
            shots += 1
    if design.angle > _RISKY_ANGLE and shots >= 100:
        half = max(6, min(round(0.02 * shots), round(2 * shots**0.5)))
        shots -= writer.guard(shortest, 0.5, half, basis=1) + writer.guard(shortest, 0.5, half, 2)
    share = shots // (len(design.rungs) + 1)
    for rung in design.rungs:
        writer.signal(rung, share, 1 / 3)
        shots -= share
    # The guards measure in the plain basis too, so they count towards its share.
    plain = _share_plain(design)
    if design.last and design.contrast == 1 and shots >= 400:
        # Its amplitudes lie near zero, where their signs are in doubt, which costs precision.
        plain = 0.04
    else:
        plain = max(plain / 2, _share_least(design), plain - guards / design.shots)
    writer.signal(time, shots, 1 / 3 if shots < 30 else plain)
    if design.extra_shots:
        writer.signal(time, design.extra_shots, _share_plain(design), role="extra")
    return writer.settings


def _plan_guards(design: Design) -> list[tuple[float, int]]:
    """Return the times and shots that check that the field is still near the control."""
    if not design.guarded:
        return []
    if design.budgeted and design.shots < 100:
        # Shots are free and time is not, so these are short.
        return [(f, 1 + design.shots // 30) for f in _BUDGET_GUARDS[: design.shots // 4]]
    size = (design.shots / 1000) ** 0.5 * (2.5 if design.angle > 1.1 else 1 if design.last else 1.3)
    # Lost contrast mimics a lost lock, so it takes more shots to tell the two apart.
    size *= min(2.0, 1 + 8 * (1 - design.contrast)) if not design.decayed else 1.2
    room = design.shots // 4
    short = _SHORT_GUARDS if design.angle < _SETTLED_ANGLE else _MANY_SHORT_GUARDS
    guards = []
    for fraction, shots in short if design.decayed else _NEAR_GUARDS:
        shots = min(room, max(1, round(shots * size)))
        room -= shots
        guards += [(fraction, shots)] if shots else []
    return guards


def _share_plain(design: Design) -> float:
    """Return the share of the plain basis, which measures contrast but is blinded by its loss."""
    signal = design.angle**2 / 3
    return max(_share_least(design), signal / (signal + (1 - design.contrast) / 2 + 1e-300) / 3)


def _share_least(design: Design) -> float:
    return min(0.15, max(0.02, 2.5 * design.shots**-0.5))


class _Writer:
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

    def signal(self, time: float, shots: int, plain_share: float, role: str = "signal") -> None:
        # The two rotated bases get equal shots: uneven decay then cancels between them.
        rotated = min((shots - 1) // 2, round(shots * (1 - plain_share) / 2))
        for basis, share in enumerate((shots - 2 * rotated, rotated, rotated)):
            # The echo of the sliced form keeps the ancilla from relaxing to one side.
            every = share >= _MANY_SHOTS and not self.apparatus.slice_time
            count = len(self.twirl) if every else min(12, len(self.twirl))
            first = self.number * min(share, 12)
            self.write(time, share, basis, range(first, first + count), role)


def _allocate_equally(design: Design, writer: _Writer) -> list[Setting]:
    """Share the shots through the number of circuits, for devices that run all alike."""
    twirl = min(12, len(writer.twirl))
    times = [*design.rungs, design.time]
    frames = twirl if design.shots >= 150 * len(times) and not design.rungs else min(twirl, 4)
    if design.shots < 20 * len(times):
        frames = 1
    guards = 0
    if frames > 1 and design.guarded:
        listed = _SHORT_GUARDS[:2] if design.decayed else _NEAR_GUARDS[: 2 + (frames > 4)]
        guards = sum(writer.guard(times[0], fraction, 1) for fraction, _ in listed)
    if frames > 1 and design.angle > _RISKY_ANGLE:
        writer.guard(times[0], 0.5, 1, basis=1)
        writer.guard(times[0], 0.5, 1, basis=2)
    share = _share_plain(design)
    plain = max(round(2 * frames * share / (1 - share)) - guards, min(2, frames))
    # One circuit more or fewer in the plain basis may spare the rounding down of the shots.
    others = len(writer.settings) + 2 * frames * len(times)
    options = [plain] if frames <= 4 else range(max(1, plain - 2), plain + 3)
    plain = min(options, key=lambda p: (design.shots % (others + p * len(times)), abs(p - plain)))
    start = len(writer.settings)
    for time in times:
        # Five steps through the twirl change both the Pauli and the order of the axes.
        first = 5 * plain * writer.number
        writer.write(time, plain, 0, range(first, first + 5 * plain, 5), "signal")
        for basis in (1, 2):
            first = frames * writer.number
            writer.write(time, frames, basis, range(first, first + frames), "signal")
    each = design.shots // len(writer.settings)
    repeats = design.extra_shots // design.shots
    extra = [replace(s, role="extra") for s in writer.settings[start:]] * repeats
    return [replace(s, shots=each) for s in writer.settings + extra]
