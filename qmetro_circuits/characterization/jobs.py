"""The jobs that measure a device: which experiments run side by side, and their circuits."""

import math
import statistics
from collections.abc import Sequence
from functools import cache
from itertools import combinations, groupby

import rustworkx
from qiskit.circuit import Barrier, Instruction, Measure
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.transpiler import Target

from qmetro_circuits.characterization.experiments import ECHO, Kind, Series, describe, schedule
from qmetro_circuits.characterization.record import ModelRecord, Place
from qmetro_circuits.circuits.native import ANCILLA, PROBE, Pair, Step
from qmetro_circuits.circuits.parts import Blueprint, Hold, Part
from qmetro_circuits.circuits.target import is_broken
from qmetro_circuits.protocol.apparatus import Transmon
from qmetro_circuits.protocol.circuit import Evolve, Operations, Pulses, Use, Wait

#: No wait is planned for a decay time of over this many calibrated medians, as all wait for it.
_LONGEST = 2.0
_BOTH = (PROBE, ANCILLA)


def colour(places: Sequence[Place], couplings: Sequence[tuple[int, int]]) -> list[list[Place]]:
    """Return few layers of qubits or links, with a resting qubit between any two of a layer.

    >>> colour([(0, 1), (1, 2), (2, 3), (3, 4)], [(0, 1), (1, 2), (2, 3), (3, 4)])
    [[(0, 1), (3, 4)], [(1, 2)], [(2, 3)]]
    """
    graph: rustworkx.PyGraph[Place, None] = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(places)
    for coupled in map(set, couplings):
        near = [k for k, place in enumerate(places) if coupled.intersection(place)]
        graph.add_edges_from_no_data([*combinations(near, 2)])
    colours = rustworkx.graph_greedy_color(graph, strategy=rustworkx.ColoringStrategy.Saturation)
    return sorted([p for k, p in enumerate(places) if colours[k] == c] for c in {*colours.values()})


def find_cz(target: Target, qubits: Place) -> tuple[int, ...] | None:
    """Return the order of the two members in which their `cz` works, if it does."""
    for way in (1, -1):
        place = qubits[::way]
        if target.instruction_supported("cz", place) and not is_broken(target, "cz", place):
            return _BOTH[::way]
    return None


def design(
    known: ModelRecord, qubits: Sequence[int], target: Target, *, pilot: bool
) -> list[list[Series]]:
    """Return the layers of a job. A `pilot` has only what places the circuits of the next."""
    figures, couplings = known.values, known.chip.couplings
    times = {n: {q: figures[q,].get(n, Transmon.t2) for q in qubits} for n in ("t1", "t2")}
    listed = {n: {q: known.calibrated[q,].get(n, t) for q, t in times[n].items()} for n in times}
    longest = {n: _LONGEST * statistics.median(own.values()) for n, own in listed.items()}
    # An echo's T2 lies between a Ramsey experiment's and the calibrated one.
    echoed = {q: math.sqrt(time * listed["t2"][q]) for q, time in times["t2"].items()}
    step = Pair(target, (qubits[0],) * 2).time_step or 1e-9

    def plan(kind: Kind, place: Place) -> Series:
        name = "t1" if kind == "decay" else "t2"
        own, lives = figures[tuple(sorted(place))], echoed if kind == "echo" else times[name]
        if kind == "echo":
            place = tuple(sorted(place, key=lambda qubit: -lives[qubit]))
        time = min(lives[place[0]], longest[name])
        hertz = own.get("zz_hz" if place[1:] else "detuning_hz", 0.0)
        return Series(kind, (place[0], place[-1]), schedule(kind, time, hertz, step, pilot=pilot))

    links: list[Place] = [link for link in couplings if {*link} <= {*qubits}]
    alone: list[Kind] = ["decay", "ramsey"] if pilot else ["decay", "ramsey", "pulses"]
    singles = colour([(qubit,) for qubit in qubits], couplings)
    layers = [[plan(kind, place) for place in layer] for kind in alone for layer in singles]
    layers += [[plan("echo", link) for link in layer] for layer in colour(links, couplings)]
    for layer in colour([link for link in links if find_cz(target, link) and not pilot], couplings):
        layers += [[plan(k, link[::w]) for link in layer] for w in (1, -1) for k in ("cz0", "cz1")]
    return layers


def write_job(
    layers: Sequence[Sequence[Series]], target: Target, number: int
) -> tuple[list[Blueprint], float]:
    """Return the circuits, whose parts end together, and the seconds for one shot of all."""
    open_pair = cache(lambda qubits: Pair(target, qubits))

    @cache
    def write(kind: Kind, qubits: tuple[int, int], operations: Operations) -> list[Step]:
        pair, members, steps = open_pair(qubits), _BOTH[: len({*qubits})], list[Step]()
        for operation in operations:
            if isinstance(operation, Pulses):
                driven = members if operation == ECHO else (PROBE,)
                steps += [(gate, (m,)) for gate in _write_pulses(operation) for m in driven]
            elif isinstance(operation, Evolve) and kind.startswith("cz"):
                steps.append((CZGate(), find_cz(target, qubits) or _BOTH))
            elif isinstance(operation, Use) or kind == "pulses":
                steps.append((XGate(), (PROBE,)))
            else:
                seconds = operation.seconds if isinstance(operation, Wait) else operation.time
                # The field also acts in about half of the pulse on either side.
                seconds -= pair.time([(SXGate(), (PROBE,))])
                steps += [(Barrier(2), _BOTH)] * (kind == "echo")
                steps += [step for member in members for step in pair.wait(seconds, member)]
        return steps

    circuits, total, width = list[Blueprint](), 0.0, target.num_qubits
    for layer in layers:
        for settings in zip(*(series.settings for series in layer), strict=True):
            parts = []
            for (kind, qubits, _), setting in zip(layer, settings, strict=True):
                start, period, repeats, end, _ = describe(*setting)
                first, middle, last = (write(kind, qubits, ops) for ops in (start, period, end))
                first = first + [(XGate(), (ANCILLA,))] * (kind == "cz1")
                last = last[:2] + [(Measure(), (member,)) for member in _BOTH[: len({*qubits})]]
                parts.append(Part(qubits, first, middle, repeats, last))
            lengths = [part.time(target) for part in parts]
            total += (whole := max(lengths))
            holds = [
                Hold(qubit, open_pair(part.qubits).wait(whole - length, PROBE), 1)
                for part, length in zip(parts, lengths, strict=True)
                for qubit in {*part.qubits}
            ]
            circuits.append(Blueprint(parts, width, number, len(circuits) + 1, 0, holds))
    return circuits, total


def _write_pulses(pulses: Pulses) -> list[Instruction]:
    gates: list[Instruction] = []
    for phase, alike in groupby(pulses.phases):
        own = [SXGate() for _ in alike]
        gates += [RZGate(-phase), *own, RZGate(phase)] if phase else own
    return gates + [RZGate(pulses.turn)] * bool(pulses.turn)
