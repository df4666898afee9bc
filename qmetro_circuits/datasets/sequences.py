"""Other people's circuits as strings, with a character for each operation, and their repeats."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from qmetro_circuits import limits
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.circuit import Evolve, Operation, Use

#: The gates of a circuit; those of all circuits once repeats are folded; and the distinct pulses.
MAX_DEPTH, MAX_FOLDED, MAX_PULSES = limits.MAX_SLICES, 200_000, 32
#: The most operations in a period, and before or after its repeats.
_LONGEST_PERIOD, _LONGEST_END = 256, 24
#: The name of a turn about z that is only a change of frame, and has no error.
EXACT = ""


class Folded(NamedTuple):
    """`start`, then `period` `repeats` times, and then `end`."""

    start: str
    period: str
    repeats: int
    end: str


def fold(text: str) -> Folded:
    """Return a circuit with its repeats found. Of a period's rotations, the least is taken.

    >>> fold("y" + "yx" * 500 + "xx")
    Folded(start='yy', period='xy', repeats=499, end='xxx')
    """
    margin = min(_LONGEST_END, len(text) // 4)
    core = text[margin : len(text) - margin]
    for size in range(1, min(len(core) // 2, _LONGEST_PERIOD) + 1):
        if core.startswith(core[size : size + _LONGEST_END]) and core.startswith(core[size:]):
            first, last = margin, len(text) - margin
            while first and text[first - 1] == text[first - 1 + size]:
                first -= 1
            while last < len(text) and text[last] == text[last - size]:
                last += 1
            first = min(range(first, first + size), key=lambda place: text[place : place + size])
            repeats = (last - first) // size
            period, end = text[first : first + size], text[first + repeats * size :]
            return Folded(text[:first], period, repeats, end)
    return Folded("", text, 1, "")


@dataclass
class Sequences:
    """The `circuits` that have been read, their `counts` of 0 and 1, and what each symbol means."""

    circuits: list[Folded] = field(default_factory=list)
    counts: list[tuple[int, int]] = field(default_factory=list)
    symbols: dict[str, str] = field(default_factory=dict)
    operations: dict[str, Operation] = field(default_factory=dict)
    _seen: set[str] = field(default_factory=set)
    _size: int = 0

    def spell(self, label: str, operation: Operation) -> str:
        """Return the symbol of an operation, which is new if its label is."""
        symbol = self.symbols.setdefault(label, chr(len(self.symbols)))
        self.operations[symbol] = operation
        return symbol

    def add(self, text: str, zeros: object, ones: object) -> None:
        """Take a circuit, unless it has no shots."""
        first, second = (
            limits.check_integer(f"the count of {bit}", number, least=0, most=limits.MAX_SHOTS)
            for bit, number in enumerate((zeros, ones))
        )
        if first + second:
            self.circuits.append(folded := fold(text))
            self.counts.append((first, second))
            new = {folded.start, folded.period, folded.end} - self._seen
            self._size += sum(map(len, new))
            self._seen |= new
        if len(self.counts) > limits.MAX_FITTED_CIRCUITS or self._size > MAX_FOLDED:
            raise InputError(
                f"the data pass the limit of {limits.MAX_FITTED_CIRCUITS:,} circuits, or of "
                f"{MAX_FOLDED:,} gates that are no repeats; fit a part of them."
            )

    def count_pulses(self) -> Counter[str]:
        """Return in how many circuits each gate with an error of its own acts, by its symbol."""
        used = Counter(s for c in self.circuits for s in sorted({*c.start, *c.period, *c.end}))
        named = {s for s, op in self.operations.items() if isinstance(op, Use) and op.name}
        if len(named := named & used.keys()) > MAX_PULSES:
            raise InputError(
                f"The circuits have {len(named)} distinct pulses, and each needs its own error; "
                f"the limit is {MAX_PULSES}. Give them as they ran, such as in rz and sx."
            )
        return Counter({symbol: number for symbol, number in used.items() if symbol in named})

    def align(self, *, delays: bool) -> list[Folded]:
        """Return the circuits so that those which differ only at their ends share an evolution.

        Ends that continue a period are taken off its repeats. Delays that are the unknown always
        make the period, without the pulses around them.
        """
        waits = {s for s, op in self.operations.items() if delays and isinstance(op, Evolve)}
        shared, least = {}, dict[str, int]()
        for period, repeats in sorted({circuit[1:3] for circuit in self.circuits}):
            low = least.setdefault(period, repeats)
            if (repeats - low) * len(period) > _LONGEST_END or repeats > 1.5 * low:
                least[period] = repeats
            shared[period, repeats] = least[period]
        aligned = []
        for start, period, repeats, end in self.circuits:
            if waits & {*start, *end} and not waits & {*period}:
                start, period, repeats, end = "", start + period * repeats + end, 1, ""
            if repeats == 1 and (at := [k for k, symbol in enumerate(period) if symbol in waits]):
                start, end = start + period[: at[0]], period[at[-1] + 1 :] + end
                period = period[at[0] : at[-1] + 1]
            kept = min(shared.get((period, repeats), repeats), repeats)
            aligned.append(Folded(start, period, kept, period * (repeats - kept) + end))
        return aligned
