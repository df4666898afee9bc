"""Which of a device's qubits and links work, and the best pair among them."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from qmetro_circuits.circuits.calibration import (
    BROKEN,
    count_qubits,
    estimate_decay,
    read_instruction,
    read_properties,
    read_qubit,
)
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.errors import InputError

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target


def choose_pair(
    backend: "BackendV2", unknown: Unknown, qubits: tuple[int, int] | None
) -> tuple[int, int]:
    """Return (probe, ancilla): `qubits` if they are usable, or else the most precise pair.

    If the unknown names its probe, only the ancilla is chosen.

    At its best time, a run's error is proportional to (decay rate) / (contrast at t = 0).

    >>> from qiskit.providers.fake_provider import GenericBackendV2
    >>> from qmetro_circuits import Idle
    >>> choose_pair(GenericBackendV2(3, seed=1), Idle(), (2, 0))
    (2, 0)
    """
    target = backend.target
    asked = qubits or (unknown.probe or 0, int(not unknown.probe))
    size = count_qubits(backend, asked)
    if size < 2:
        raise InputError(f"{backend.name} has one qubit; choose a backend with at least two.")
    if max(asked) >= size:
        raise InputError(f"{backend.name} has no qubit {max(asked)}; choose from 0 to {size - 1}.")
    links = find_links(target, asked)
    faulty = find_faulty(backend)
    if qubits:
        if faulty & set(qubits):
            raise InputError(
                f"Qubit {min(faulty & set(qubits))} of {backend.name} is out of order; "
                "choose others, or leave the choice to the calibration data."
            )
        if qubits not in links:
            others = sorted(a for p, a in links if p == qubits[0] and a not in faulty)
            raise InputError(
                f"Qubits {qubits[0]} and {qubits[1]} of {backend.name} share no working two-qubit "
                f"gate; qubit {qubits[0]} pairs with {', '.join(map(str, others)) or 'none'}."
            )
        return qubits
    usable = [pair for pair in links if not faulty & set(pair)]
    usable = [pair for pair in usable if unknown.probe in (None, pair[0])]
    if not usable and unknown.probe is not None:
        raise InputError(
            f"The gate names qubit {unknown.probe}, which is in no working pair of "
            f"{backend.name}; choose another qubit or backend."
        )
    if not usable:
        raise InputError(f"{backend.name} has no working pair of qubits; choose another backend.")
    figures = {qubit: read_qubit(target, qubit) for qubit in {q for p in usable for q in p}}
    calibrated = any(f.t2 for f in figures.values())

    def cost(pair: tuple[int, int]) -> tuple[bool, float]:
        probe, ancilla = figures[pair[0]], figures[pair[1]]
        each_second, each_slice = estimate_decay(probe, ancilla)
        rate = each_second if unknown.waits and each_second else each_slice
        loss = 8 / 3 * links[pair] + 4 / 3 * (probe.readout + ancilla.readout)
        unknown_qubit = calibrated and not (probe.t2 and ancilla.t2)
        return unknown_qubit, math.log(rate + 1e-12) - math.log(max(1 - loss, 1e-3))

    return min(sorted(usable), key=cost)


def find_links(target: "Target", fallback: tuple[int, int] | None) -> dict[tuple[int, int], float]:
    """Return the best two-qubit error of each ordered pair. Either direction of a gate will do.

    A gate that acts anywhere counts for the pair `fallback`, or else for each qubit and the next.
    """
    from qiskit.circuit import Gate

    links: dict[tuple[int, int], float] = {}
    anywhere = [fallback] if fallback else [*pairwise(range(target.num_qubits or 0))]
    for name in target.operation_names:
        gate = target.operation_from_name(name)
        if isinstance(gate, Gate) and gate.num_qubits == 2 and name != "swap":
            for first, second in target.qargs_for_operation_name(name) or anywhere:
                error = read_instruction(target, name, (first, second))[1] or 0.0
                # Gates of a free angle, such as rzz, are often listed without an error.
                if error < BROKEN and not (gate.params and not error and links):
                    for pair in ((first, second), (second, first)):
                        links[pair] = min(error, links.get(pair, error))
    working = {qubit for qubit in {pair[0] for pair in links} if is_working(target, qubit)}
    return {pair: error for pair, error in links.items() if working.issuperset(pair)}


def is_working(target: "Target", qubit: int) -> bool:
    """Say whether a qubit can be read, and its pulses are not marked as out of order."""
    readable = target.instruction_supported("measure", (qubit,))
    return bool(readable) and read_qubit(target, qubit).pulse_error < BROKEN


def find_broken(backend: "BackendV2", pairs: Sequence[tuple[int, int]]) -> set[tuple[int, int]]:
    """Return those of the pairs that do not work now."""
    links = find_links(backend.target, pairs[0] if len(pairs) == 1 else None)
    faulty = find_faulty(backend)
    return {pair for pair in pairs if pair not in links or faulty.intersection(pair)}


def find_faulty(backend: "BackendV2") -> set[int]:
    """Return the qubits that the device reports as out of order, or says nothing of."""
    properties = read_properties(backend)
    if not properties:
        return set()
    blank = {qubit for qubit, listed in enumerate(properties.qubits) if not listed}
    return {*properties.faulty_qubits(), *blank}
