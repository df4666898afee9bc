"""Spreads a round's shots over times, bases and twirl frames."""

from dataclasses import replace

from qmetro_circuits.control.apparatus import Apparatus
from qmetro_circuits.control.plan import Setting, Vector
from qmetro_circuits.control.policies import Design

#: Guard times, as fractions of the round's time. No two are in a simple ratio, so that no wrong
#: field brings them all back to the Bell state.
_GUARD_TIMES = (0.113, 0.293, 0.047, 0.181, 0.0173, 0.071)
#: Above this rms angle, some shots at half the time tell the aliases apart.
_RISKY_ANGLE = 0.7
#: Below this rms angle, the round itself would show a lost lock.
_SAFE_ANGLE = 0.12
# (frame, flip) pairs. In "full", the flip is tied to the frame so that every first-order error
# of preparation and readout cancels over twelve circuits; the first four cancel the coherent ones.
_FULL = [(frame, (0, 2, 3, 1)[frame % 4]) for frame in (0, 9, 6, 3, 4, 1, 10, 7, 8, 5, 2, 11)]
_TWIRLS = {"none": [(0, 0)], "readout": [(0, flip) for flip in range(4)], "full": _FULL}


def allocate(design: Design, apparatus: Apparatus, number: int) -> list[Setting]:
    """Return the circuits of round `number`."""
    x, y, z = design.control.tolist()
    writer = _Writer(apparatus, (x, y, z), number)
    if apparatus.equal_shots:
        return _allocate_equally(design, writer)
    shots, time = design.shots, design.time
    shortest = design.rungs[0] if design.rungs else time
    for fraction, share in _plan_guards(design):
        shots -= writer.guard(shortest, fraction, share)
    if design.angle > _RISKY_ANGLE and shots >= 100:
        half = max(6, min(round(0.02 * shots), round(2 * shots**0.5)))
        shots -= writer.guard(shortest, 0.5, half, basis=1) + writer.guard(shortest, 0.5, half, 2)
    for rung in design.rungs:
        share = design.shots // (len(design.rungs) + 1)
        writer.signal(rung, share, 1 / 3)
        shots -= share
    writer.signal(time, shots, _share_plain(design))
    if design.extra_shots:
        writer.signal(time, design.extra_shots, _share_plain(design), role="extra")
    return writer.settings


def _plan_guards(design: Design) -> list[tuple[float, int]]:
    """Return the times and shots that check that the field is still near the control."""
    if design.angle < _SAFE_ANGLE:
        return []
    if design.budgeted:  # shots are free and time is not, so the guards are very short
        return [(f / 6, 2) for f in _GUARD_TIMES[:4]] if design.shots >= 60 else []
    # Lost contrast mimics a lost lock, so it takes more shots to tell the two apart.
    total = min((12 if design.last else 24) + 200 * (1 - design.contrast), design.shots / 12)
    if design.shots >= 5000:
        total = max(total, min(design.shots / 200, 240))
    count = min(len(_GUARD_TIMES), max(int(total), design.shots >= 10))
    return [(f, max(1, int(total / count))) for f in _GUARD_TIMES[:count]]


def _share_plain(design: Design) -> float:
    """Return the share of the plain basis, which measures contrast but is blinded by its loss."""
    signal = design.angle**2 / 3
    return max(0.04, signal / (signal + (1 - design.contrast) / 2 + 1e-300) / 3)


class _Writer:
    def __init__(self, apparatus: Apparatus, control: Vector, number: int) -> None:
        self.apparatus, self.control, self.number = apparatus, control, number
        self.twirl = _TWIRLS[apparatus.twirl]
        self.settings: list[Setting] = []

    def write(self, time: float, shots: int, basis: int, turns: range, role: str) -> None:
        """Add one circuit for each of `turns`, which count through the twirl."""
        time, slices = self.apparatus.fit_time(time)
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
            first = self.number * share % 12 if share < 12 else 0
            self.write(time, share, basis, range(first, first + len(self.twirl)), role)


def _allocate_equally(design: Design, writer: _Writer) -> list[Setting]:
    """Share the shots through the number of circuits, for devices that run all alike."""
    twirl = len(writer.twirl)
    times = [*design.rungs, design.time]
    frames = twirl if design.shots >= 150 * len(times) and not design.rungs else min(twirl, 4)
    if design.shots < 20 * len(times):
        frames = 1
    if frames > 1 and design.angle >= _SAFE_ANGLE:
        for fraction in _GUARD_TIMES[: 1 + (frames > 4) + (design.angle > 0.3)]:
            writer.guard(times[0], fraction, 1)
    if frames > 1 and design.angle > _RISKY_ANGLE and writer.number > 1:
        writer.guard(times[0], 0.5, 1, basis=1)
        writer.guard(times[0], 0.5, 1, basis=2)
    share = _share_plain(design)
    plain = max(1, round(2 * frames * share / (1 - share)), min(2, frames))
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
