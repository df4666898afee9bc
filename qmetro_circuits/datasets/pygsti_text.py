"""Reads a one-qubit data set in pyGSTi's text formats, old and new."""

import math
import re
from pathlib import Path

from qmetro_circuits import limits
from qmetro_circuits.circuits.unknowns import Gate
from qmetro_circuits.datasets.sequences import EXACT, MAX_DEPTH, Sequences
from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers.cells import quote
from qmetro_circuits.lab.readers.text import decode
from qmetro_circuits.protocol.circuit import Evolve, Quaternion, Use
from qmetro_circuits.storage import read_bounded

# The signs of the quaternions of Gc0 to Gc23.
_CLIFFORDS = (
    "+000 ++++ +--- 0+00 +--+ ++-+ 00+0 ++-- +++- 000+ +-+- +-++ "
    "0+0+ +-00 +00+ +0-0 ++00 0++0 0+0- 00+- 0+-0 +0+0 00++ +00-"
)
_ALIASES = {"Gp": "Gz", "Gpdag": "Gzmpi2", "Gt": "Gzpi4", "Gtdag": "Gzmpi4", "Gh": "Gc12"}
_ALIASES |= {"Gi": "Gc0", "Gidle": "Gc0", "[]": "Gc0"}
_NUMBER = r"[-+]?[0-9]{1,20}(?:\.[0-9]{0,20})?(?:e[-+]?[0-9]{1,2})?"
_LABEL = rf"G[a-z0-9_]{{1,30}}(?:;{_NUMBER})?(?::(?:Q?[0-9]{{1,6}}|[a-z_][a-z0-9_]{{0,20}}))?"
_TOKEN = re.compile(
    rf"(?:(?P<open>\()|(?P<close>\))|(?P<label>{_LABEL}|\[{_LABEL}\]|\[\])|\{{\}}|\*"
    r"|^rho0?|Mdefault(?=@|$)|@\(\w+\)$|@\(\*\)$)(?:\^(?P<power>[0-9]{1,9}))?"
)
# Gates that are written out are looked up many at a time.
_RUN = re.compile(r"(?:G[a-z0-9_:]++(?=G)){2,500}")
#: Brackets, powers and stars cost time that the limit on gates does not bound.
_MAX_MARKS = 500_000
_OUTCOMES = {"0": "0", "1": "1", "minus": "0", "plus": "1"}
#: The headings of the lines under a time-stamped circuit.
_SERIES = {"times:", "outcomes:", "repetitions:", "aux:"}
_WHOLE = re.compile(r"[0-9]{1,15}(?:\.0*)?")


def find_ideal(label: str) -> Quaternion:
    """Return the rotation of one of pyGSTi's standard gates.

    >>> [round(part, 3) for part in find_ideal("Gympi2:0")]
    [0.707, 0.0, -0.707, 0.0]
    """
    name = _ALIASES.get(name := label.partition(":")[0], name)
    parts = {"Gn": [2.0, 3**0.5, 0.0, -1.0]}.get(name)
    if found := re.fullmatch(rf"G([xyz])(?:(m?)pi([2468]?)|r;({_NUMBER}))?", name):
        divisor = int(found[3] or (2 if name[2:] == "" else 1))  # A bare Gx is a quarter turn.
        half = float(found[4]) / 2 if found[4] else math.pi / 2 / divisor
        sine = math.sin(-half if found[2] else half)
        parts = [round(math.cos(half), 15), *(sine * (axis == found[1]) + 0.0 for axis in "xyz")]
    elif re.fullmatch("Gc(1?[0-9]|2[0-3])", name):
        parts = ["-0+".index(sign) - 1.0 for sign in _CLIFFORDS.split()[int(name[2:])]]
    if not parts:
        raise InputError(
            f"the gate {quote(label)} is not known; use pyGSTi's standard one-qubit names, such "
            "as Gi, Gx, Gxpi2, Gympi2, Gzpi, Gh and Gc0 to Gc23."
        )
    w, x, y, z = (part / math.hypot(*parts) for part in parts)
    return w, x, y, z


def read_dataset(path: Path, gate: object) -> tuple[Sequences, Gate]:
    """Return the circuits of a file, and the unknown: the gate that has this label."""
    if not isinstance(gate, str):
        raise InputError('With a pyGSTi data set, name the gate by its label, such as "Gx".')
    content, data, place, taken = read_bounded(path), Sequences(), "", 0
    try:
        lines, columns = re.split(r"\r\n?|\n", decode(content)), None
        if sum(map(content.count, b"(*^")) > _MAX_MARKS:
            raise InputError(
                f"it is over the limit of {_MAX_MARKS:,} brackets and powers; split it."
            )
        for number, line in enumerate(lines, start=1):
            place = f", line {number}"
            if header := re.match(r"\s*##\s*Columns\s*=(.*)", line, re.IGNORECASE):
                columns = _read_columns(header[1])
            elif number > taken and (words := line.partition("#")[0].split()):
                series = {} if words[1:] else _read_series(lines, number)
                counts = _sum_series(series) if series else _read_counts(words[1:], columns)
                data.add(_read_circuit(words[0], data), *counts)
                taken = number + len(series)
    except InputError as error:
        raise InputError(f"{path}{place}: {error}") from None
    labels = [label for label in data.symbols if gate in (label, label.partition(":")[0])]
    if not labels:
        has = f"choose one of {', '.join([*data.symbols][:20])}" if data.symbols else "it has none"
        raise InputError(f"{path} has no gate {quote(gate)}; {has}.")
    data.spell(labels[0], Evolve(1.0))
    ideal = find_ideal(labels[0])
    stored = {"name": labels[0], "label": None, "params": (), "quaternion": ideal}
    return data, Gate.decode({"beta": None, "ideal": ideal, "gates": [stored]})


def _read_columns(text: str) -> list[str]:
    columns = []
    for heading in text.strip().lower().split(","):
        outcome, _, kind = " ".join(heading.split()).partition(" ")
        if outcome in _OUTCOMES and kind in ("count", "frequency"):
            columns.append(_OUTCOMES[outcome] + "/" * (kind == "frequency"))
        elif (outcome, kind) == ("count", "total"):
            columns.append("total")
        else:
            raise InputError(f"{quote(heading)} is no column of one qubit; give 0 count, 1 count.")
    if len({*columns}) < max(2, len(columns)) or ("/" in "".join(columns)) > ("total" in columns):
        raise InputError("the columns do not give both outcomes once; give 0 count, 1 count.")
    return columns


def _read_counts(words: list[str], columns: list[str] | None) -> tuple[float, float]:
    """Return the counts of 0 and 1. Without a header, columns are those of the old format."""
    if "BAD" in words:
        return 0, 0
    if words and all(word[:2] in ("0:", "1:") for word in words) and not columns:
        columns, words = [word[0] for word in words], [word[2:] for word in words]
    names = columns or ["1", "total"]
    try:
        numbers = [0.0 if word == "--" else float(word) for word in words]
    except ValueError:
        numbers = []
    found = dict(zip(names, numbers, strict=False))
    if len(found) < len(names) or any(numbers[len(names) :]):
        raise InputError(
            f"the circuit is followed by {quote(' '.join(words))}; give a number for each of its "
            f"{len(names)} columns. A circuit may hold no space."
        )
    total = found.get("total", 0.0)
    for bit in "01":
        if f"{bit}/" in found:  # It was rounded as it was written.
            found.setdefault(bit, round(found[f"{bit}/"] * total, 0))
    zeros, ones = (found.get(a, total and total - found.get(b, 0)) for a, b in ("01", "10"))
    if "total" in found and (zeros + ones != total or zeros * ones < 0):
        raise InputError(
            f"the counts do not fit the total of {total:g}. If the columns are the counts of 0 "
            "and 1, begin the file with the line ## Columns = 0 count, 1 count"
        )
    return zeros, ones


def _read_series(lines: list[str], start: int) -> dict[str, list[str]]:
    """Return the words of the time-stamped lines that begin at `start`, by their headings."""
    series: dict[str, list[str]] = {}
    for line in lines[start : start + len(_SERIES)]:
        heading, *words = line.partition("#")[0].split() or [""]
        if heading not in _SERIES - series.keys():
            break
        series[heading] = words
    return series


def _sum_series(series: dict[str, list[str]]) -> tuple[float, float]:
    """Return the counts of 0 and 1 over all times, as pyGSTi's own fit of fixed gates does."""
    outcomes = series.get("outcomes:", [])
    shots = series.get("repetitions:", ["1"] * len(outcomes))
    is_even = len(series.get("times:", ())) == len(outcomes) == len(shots)
    if not (is_even and {*outcomes} <= {"0", "1"} and all(map(_WHOLE.fullmatch, shots))):
        raise InputError("give each of its times one outcome, 0 or 1, and whole repetitions.")
    ones = sum(float(n) for n, outcome in zip(shots, outcomes, strict=True) if outcome == "1")
    return sum(map(float, shots)) - ones, ones


def _read_circuit(text: str, data: Sequences) -> str:
    """Return the symbols of a circuit such as Gx(GxGy)^8@(0), with its powers written out."""
    stack, place = [""], 0
    while place < len(text):
        if run := _RUN.match(text, place):
            symbols = [data.symbols.get(f"G{name}", "") for name in run[0].split("G")[1:]]
            if all(symbols):
                stack[-1], place = stack[-1] + "".join(symbols), run.end()
        token = _TOKEN.match(text, place)
        if not token or (token["close"] and len(stack) == 1) or (token["open"] and token["power"]):
            raise InputError(f"{quote(text[place:])} is no part of a circuit on one qubit.")
        place, part = token.end(), stack.pop() if token["close"] else ""
        if label := token["label"]:
            part = data.symbols.get(label := label.strip("[]") or "[]") or _define(label, data)
        if sum(map(len, stack)) + len(part) * (power := int(token["power"] or 1)) > MAX_DEPTH:
            raise InputError(f"the circuit is over the limit of {MAX_DEPTH:,} gates; leave it out.")
        stack[-1] += part * power
        stack += [""] * bool(token["open"])
        if len(stack) > limits.MAX_NESTING + 1:
            raise InputError(
                f"brackets nest beyond the limit of {limits.MAX_NESTING}; flatten them."
            )
    if len(stack) > 1:
        raise InputError("a bracket is never closed; close it, with no space in the circuit.")
    return stack[0]


def _define(label: str, data: Sequences) -> str:
    qubit = label.partition(":")[2]
    other = next((name for name in data.symbols if ":" in name), label)
    if qubit and qubit != other.partition(":")[2]:
        raise InputError(f"{label} and {other} act on two qubits; give the data of one.")
    return data.spell(label, Use(EXACT if label.startswith("Gzr") else label, find_ideal(label)))
