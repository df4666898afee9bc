"""A transmon's Bell and Ramsey circuits, with exactly the pulses that `protocol.pulses` lists."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from qiskit.circuit import Barrier, Measure
from qiskit.circuit.library import RZGate, SXGate, XGate

from qmetro_circuits.circuits.native import ANCILLA, PROBE, TYPICAL_PULSE, Pair, Step
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import Evolution, Setting
from qmetro_circuits.protocol.pulses import Pulses, Quaternion, list_control_pulses, list_end_pulses

BARRIER: Step = (Barrier(2), (PROBE, ANCILLA))
#: Keeps a transpiler from merging two pulses on a qubit, and makes neither qubit wait.
_FENCE = Barrier(1)
#: A smaller `rz` is what rounding leaves of none.
_NO_TURN = 1e-14


class Slice(NamedTuple):
    """The probe's `unknown` and then its `control`, and what the `ancilla` does meanwhile."""

    unknown: list[Step]
    control: list[Step]
    ancilla: list[Step]

    @property
    def steps(self) -> list[Step]:
        """The whole slice."""
        return [*self.unknown, *self.control, *self.ancilla, BARRIER]


def write_start(pair: Pair, setting: Setting) -> list[Step]:
    """Return all that comes before the evolution. It leaves the probe's frame closed."""
    pulses = _write_end(pair, setting, list_end_pulses(setting)[0])
    if setting.axis:
        return pulses
    bell = pair.entangle(undo=False)
    turn = sum(gate.params[0] for gate, on in bell if (gate.name, on) == ("rz", (PROBE,)))
    # Opposite turns of the two qubits leave |00⟩ + |11⟩ as it is.
    return [*bell, *_turn(pair, -turn, PROBE), *_turn(pair, turn, ANCILLA), BARRIER, *pulses]


def write_finish(pair: Pair, setting: Setting) -> list[Step]:
    """Return all that comes after the evolution, with the measurement of both qubits."""
    pulses = _write_end(pair, setting, list_end_pulses(setting)[1])
    bell = [] if setting.axis else [*pair.entangle(undo=True), BARRIER]
    return [*pulses, *bell, (Measure(), (PROBE,)), (Measure(), (ANCILLA,))]


def write_slice(
    pair: Pair, evolution: Evolution, gate: Sequence[Step], ideal: Quaternion, *, second: bool
) -> Slice:
    """Return the first or `second` slice of each two. Its unknown is `gate`, or else a wait."""
    pulses = list_control_pulses(evolution, ideal)[second]
    unknown: list[Step] = []
    if evolution.time and gate:
        unknown = [*gate, (_FENCE, (PROBE,))] if pulses.phases else [*gate]
    elif evolution.time:
        unknown = pair.wait(evolution.time / evolution.slices, PROBE)
    control = _write_pulses(pair, pulses)
    if not evolution.entangled:
        return Slice(unknown, control, [])
    return Slice(unknown, control, _decouple(pair, pair.time(unknown + control), second=second))


def find_shortest_wait(pair: Pair) -> float:
    """Return the seconds of the shortest slice that holds the ancilla's four pulses."""
    needed, step = 4 * pair.time(pair.write(XGate(), ANCILLA)), pair.time_step
    return step * math.ceil(needed / step - 1e-6) if step else needed


def _write_end(pair: Pair, setting: Setting, pulses: Pulses) -> list[Step]:
    # With every `rz` kept, ends of as many pulses differ only in angles, and share a template.
    steps = _write_pulses(pair, pulses, least=-1.0)
    waiting = [] if setting.axis else pair.wait(pair.time(steps), ANCILLA)
    return [*steps, *waiting, BARRIER]


def _write_pulses(pair: Pair, pulses: Pulses, least: float = _NO_TURN) -> list[Step]:
    steps: list[Step] = []
    last = 0.0
    for index, phase in enumerate(pulses.phases):
        steps += [(_FENCE, (PROBE,))] if index else []
        steps += _turn(pair, last - phase, PROBE, least) + pair.write(SXGate(), PROBE)
        last = phase
    return steps + _turn(pair, last + pulses.turn, PROBE, least)


def _turn(pair: Pair, angle: float, member: int, least: float = _NO_TURN) -> list[Step]:
    angle = math.remainder(angle, math.tau)
    return pair.write(RZGate(angle), member) if abs(angle) > least else []


def _decouple(pair: Pair, seconds: float, *, second: bool) -> list[Step]:
    """Return X, Y, X, Y on the ancilla, spread evenly over `seconds`.

    They cancel its field along every axis, its pulses' over-rotation, and the ZZ that would
    entangle it further with the probe.
    """
    x = pair.write(XGate(), ANCILLA)
    y = [*_turn(pair, -math.pi / 2, ANCILLA), *x, *_turn(pair, math.pi / 2, ANCILLA)]
    free, step = seconds - 2 * pair.time(x + y), pair.time_step
    if free < -1e-6 * seconds:
        raise InputError(
            f"A slice of {seconds * 1e9:.4g} ns is too short for the ancilla's four echo pulses; "
            "choose a faster ancilla."
        )
    # A lab's grid is not known. One that holds the slice and the pulses also holds these steps.
    steps_of = (TYPICAL_PULSE / parts for parts in (1, 2, 4, 8, 9, 16))
    step = step or next((s for s in steps_of if abs(math.remainder(free / s, 1)) < 1e-7), 0.0)
    if step:
        # What the grid leaves over is spent flipped in one slice and upright in the next.
        units = int(free / step + 1e-6)
        flipped = (units + second) // 2
        upright = units - flipped
        edge = (upright + 1) // 4
        gaps = [edge, flipped // 2, upright - 2 * edge, flipped - flipped // 2, edge]
        waits = [gap * step for gap in gaps]
    else:
        waits = [share * free / 8 for share in (1, 2, 2, 2, 1)]
    steps = pair.wait(waits[0], ANCILLA)
    for pulse, wait in zip((x, y, x, y), waits[1:], strict=True):
        steps = [*steps, *pulse, *(pair.wait(wait, ANCILLA) or [(_FENCE, (ANCILLA,))])]
    return steps
