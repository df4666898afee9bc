"""Which of a device's qubits and links work, and the best pair among them."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from qmetro_circuits.circuits import target as targets
from qmetro_circuits.circuits.calibration import (
    count_qubits,
    estimate_decay,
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
    links, faults = find_links(target, asked), find_faults(backend, size)
    usable = [p for p in links if not (faults.keys() & p or explain_probe(target, p[0], unknown))]
    for place, qubit in enumerate(qubits or ([] if unknown.probe is None else [unknown.probe])):
        if fault := faults.get(qubit) or explain_probe(target, qubit, None if place else unknown):
            raise InputError(
                f"Qubit {qubit} of {backend.name} cannot be used: {fault}. Choose other qubits or "
                "another backend."
            )
    if qubits:
        if qubits not in usable:
            others = ", ".join(str(a) for p, a in sorted(usable) if p == qubits[0])
            link = targets.choose_link(target, qubits)
            cause = f" (their {link.name} is out of order)" if link else ""
            raise InputError(
                f"Qubits {qubits[0]} and {qubits[1]} of {backend.name} share no working two-qubit "
                f"gate{cause}; qubit {qubits[0]} pairs with {others or 'none'}."
            )
        return qubits
    usable = [pair for pair in usable if unknown.probe in (None, pair[0])]
    if not usable and unknown.probe is not None:
        raise InputError(
            f"The gate names qubit {unknown.probe}, which is in no working pair of "
            f"{backend.name}; choose another qubit or backend."
        )
    if not usable:
        each = ((q, faults.get(q) or explain_probe(target, q, unknown)) for q in range(size))
        causes = [f"qubit {qubit}: {fault}" for qubit, fault in each if fault and links]
        cause = causes[0] if causes else "no two-qubit gate of Qiskit's standard ones works"
        raise InputError(
            f"{backend.name} has no working pair of qubits ({cause}); choose another backend."
        )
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
    """Return the error of each ordered pair whose two-qubit gate works, whatever its qubits do.

    A gate that acts anywhere counts for the pair `fallback`, and for those that other gates name.
    Without either, it counts for each qubit and the next.
    """
    pairs = [*targets.list_couplings(target), *([fallback] if fallback else ())]
    links = {}
    for pair in pairs or pairwise(range(target.num_qubits or 0)):
        if (link := targets.choose_link(target, pair)) and (link.error or 0) < targets.BROKEN:
            links[pair] = links[pair[1], pair[0]] = link.error or 0.0
    return links


def explain_qubit(target: "Target", qubit: int) -> str:
    """Return why the target rules a qubit out, or "" if it can be pulsed and read."""
    if not target.instruction_supported("measure", (qubit,)):
        return "the target lists no measurement of it"
    pulses = targets.list_pulses(target, qubit)
    if not pulses and any(targets.list_pulses(target, q) for q in range(target.num_qubits or 0)):
        return "the target lists no pulse on it"
    return _name_broken(target, qubit, [*pulses, "rz", "measure"])


def explain_probe(target: "Target", qubit: int, unknown: Unknown | None) -> str:
    """Return why a working qubit cannot play the gates that are to be measured, or ""."""
    return _name_broken(
        target, qubit, [gate.name for gate in unknown.operations] if unknown else []
    )


def _name_broken(target: "Target", qubit: int, names: Sequence[str]) -> str:
    broken = (name for name in names if targets.is_broken(target, name, (qubit,)))
    return next((f"its {name} is out of order" for name in broken), "")


def is_working(target: "Target", qubit: int) -> bool:
    """Say whether a qubit can be pulsed and read."""
    return not explain_qubit(target, qubit)


def find_faults(backend: "BackendV2", size: int) -> dict[int, str]:
    """Return each of the first `size` qubits that cannot be used, with the reason."""
    target = backend.target
    faults = {qubit: fault for qubit in range(size) if (fault := explain_qubit(target, qubit))}
    return faults | dict.fromkeys(find_faulty(backend), "the device reports it as out of order")


def find_broken(backend: "BackendV2", pairs: Sequence[tuple[int, int]]) -> set[tuple[int, int]]:
    """Return those of the pairs that do not work now."""
    links = find_links(backend.target, pairs[0] if len(pairs) == 1 else None)
    faults = find_faults(backend, max(map(max, pairs), default=0) + 1)
    return {pair for pair in pairs if pair not in links or faults.keys() & pair}


def find_faulty(backend: "BackendV2") -> set[int]:
    """Return the qubits that the device reports as out of order, or says nothing of."""
    properties = read_properties(backend)
    if not properties:
        return set()
    blank = {qubit for qubit, listed in enumerate(properties.qubits) if not listed}
    return {*properties.faulty_qubits(), *blank}
