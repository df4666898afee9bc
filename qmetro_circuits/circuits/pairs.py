"""Which of a device's qubits and links work, and the best pair among them."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from qmetro_circuits.circuits import calibration
from qmetro_circuits.circuits import target as targets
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
    size = calibration.count_qubits(backend, asked)
    if size < 2:
        raise InputError(f"{backend.name} has one qubit; choose a backend with at least two.")
    if max(asked) >= size:
        raise InputError(f"{backend.name} has no qubit {max(asked)}; choose from 0 to {size - 1}.")
    links, faults = find_links(target, asked), find_faults(backend, size)
    unfit = find_faults(backend, size, unknown)
    usable = [pair for pair in links if pair[0] not in unfit and pair[1] not in faults]
    if (probe := qubits[0] if qubits else unknown.probe) is not None:
        others = ", ".join(str(a) for p, a in sorted(usable) if p == probe)
        for qubit, causes in zip(qubits or (probe,), (unfit, faults), strict=False):
            if qubit in causes:
                raise InputError(
                    f"Qubit {qubit} of {backend.name} cannot be used: {causes[qubit]}. Choose "
                    "other qubits or another backend."
                )
        if qubits and qubits not in usable:
            link = targets.choose_link(target, qubits)
            cause = f" (their {link.name} is out of order)" if link else ""
            raise InputError(
                f"Qubits {probe} and {qubits[1]} of {backend.name} share no working two-qubit "
                f"gate{cause}; qubit {probe} pairs with {others or 'none'}."
            )
        if not (usable := [qubits] if qubits else [pair for pair in usable if pair[0] == probe]):
            raise InputError(
                f"The gate names qubit {probe}, which is in no working pair of {backend.name}; "
                "choose another qubit or backend."
            )
    if not usable:
        cause = (
            "qubit {}: {}".format(*min(unfit.items())) if links else "no standard gate links two"
        )
        raise InputError(
            f"{backend.name} has no working pair of qubits ({cause}); choose another backend."
        )
    members = {q: calibration.read_qubit(target, q) for q in set().union(*usable)}
    calibrated = any(qubit.t2 for qubit in members.values())

    def cost(pair: tuple[int, int]) -> tuple[bool, float]:
        probe, ancilla = members[pair[0]], members[pair[1]]
        each_second, each_slice = calibration.estimate_decay(probe, ancilla)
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


def find_faults(backend: "BackendV2", size: int, unknown: Unknown | None = None) -> dict[int, str]:
    """Return each of the first `size` qubits that cannot be used, or not as `unknown`'s probe."""
    target, table = backend.target, calibration.read_properties(backend)
    pulses = [targets.list_pulses(target, qubit) for qubit in range(size)]
    measured = {gate.name: None for gate in unknown.operations} if unknown else {}
    faults = {}
    for qubit in range(size):
        used = (*pulses[qubit], "rz", "measure", *measured)
        is_listed = table and any(table.qubits[qubit : qubit + 1])
        if table and not (is_listed and table.is_qubit_operational(qubit)):
            faults[qubit] = "the device reports it as out of order"
        elif not target.instruction_supported("measure", (qubit,)):
            faults[qubit] = "the target lists no measurement of it"
        elif any(pulses) and not pulses[qubit]:
            faults[qubit] = "the target lists no pulse on it"
        elif broken := [name for name in used if targets.is_broken(target, name, (qubit,))]:
            faults[qubit] = f"its {broken[0]} is out of order"
    return faults


def find_broken(
    backend: "BackendV2", pairs: Sequence[tuple[int, int]], unknown: Unknown | None = None
) -> dict[tuple[int, int], str]:
    """Return those of the pairs that do not work now, each with the reason."""
    links = find_links(backend.target, pairs[0] if len(pairs) == 1 else None)
    size = max(map(max, pairs), default=0) + 1
    roles = find_faults(backend, size, unknown), find_faults(backend, size)
    broken = {pair: "their two-qubit gate is out of order" for pair in pairs if pair not in links}
    for place, faults in enumerate(roles):
        broken |= {p: f"qubit {p[place]}: {faults[p[place]]}" for p in pairs if p[place] in faults}
    return broken
