"""A chip's couplings, and the layers of pairs in which each working qubit is a probe once.

A coupling 2πζ|11⟩⟨11| does nothing while either qubit rests in |0⟩. So pairs that run at the same
time keep a resting qubit between any two of theirs that are driven.
"""

import random
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Self

from qmetro_circuits import limits
from qmetro_circuits.circuits import calibration
from qmetro_circuits.circuits.pairs import find_faults, find_links
from qmetro_circuits.circuits.target import list_couplings
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.errors import InputError
from qmetro_circuits.storage import Record

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

#: (probe, ancilla).
Pair = tuple[int, int]
#: An ancilla will do if it keeps this share of the Bell signal that the best one would. A
#: lower share leaves more choice, and so fewer layers.
_GOOD_ENOUGH = 0.8
#: How often the pairs are dealt into layers anew. More can save a layer, and cost planning time.
_DEALS = 300


class Chip(Record):
    """A device's qubits and what couples them.

    Attributes:
        num_qubits: Its size.
        couplings: Each two qubits that are coupled, whether or not their gate works.
        coordinates: Where its maker draws each qubit, if it says.
    """

    num_qubits: int
    couplings: tuple[Pair, ...]
    coordinates: tuple[tuple[float, float], ...] | None = None

    @classmethod
    def read(cls, backend: "BackendV2") -> Self:
        """Return the chip of a backend. One without a coupling map has no known couplings."""
        size, edges = backend.num_qubits or 0, list_couplings(backend.target)
        # IBM's target leaves out a link whose gate is broken, though its qubits stay coupled.
        from_ibm = calibration.is_from_ibm(backend)
        configuration = backend.configuration() if from_ibm else None
        edges += getattr(configuration, "coupling_map", None) or ()
        places = getattr(configuration, "coords", None) or ()
        return cls(
            num_qubits=size,
            couplings=tuple(sorted({(min(edge), max(edge)) for edge in edges})),
            coordinates=places if size and len(places) == size else None,
        )


def check_probes(probes: Iterable[int] | None, size: int, name: str = "probe") -> list[int]:
    """Return the qubits to measure in rising order: `probes`, or all `size` of them."""
    if probes is None:
        return list(range(size))
    if isinstance(probes, str) or not isinstance(probes, Iterable):
        raise InputError(f"{name}s is {probes!r}; give a list of qubits, such as [0, 5, 17].")
    chosen = {limits.check_integer(f"A {name}", q, least=0, most=size - 1) for q in probes}
    if not chosen:
        raise InputError(f"{name}s is empty; give at least one qubit, or leave it out.")
    return sorted(chosen)


def list_ancillas(
    backend: "BackendV2", probes: Sequence[int], unknown: Unknown | None = None
) -> tuple[dict[int, list[int]], dict[int, str]]:
    """Return each working probe's good ancillas, the best first, and why the others have none."""
    target, faults = backend.target, find_faults(backend, backend.num_qubits)
    unfit = find_faults(backend, backend.num_qubits, unknown)
    signals: dict[int, dict[int, float]] = defaultdict(dict)
    for (probe, ancilla), error in find_links(target, None).items():
        if not faults.keys() & {probe, ancilla}:
            misread = calibration.read_qubit(target, ancilla).readout
            signals[probe][ancilla] = max(1 - 8 / 3 * error - 4 / 3 * misread, 1e-3)
    ancillas, skipped = {}, {}
    for probe in probes:
        if probe in unfit:
            skipped[probe] = unfit[probe]
        elif options := signals[probe]:
            good = [a for a in options if options[a] >= _GOOD_ENOUGH * max(options.values())]
            ancillas[probe] = sorted(good, key=lambda a: (-options[a], a))
        else:
            skipped[probe] = "it shares no working two-qubit gate with a working qubit"
    return ancillas, skipped


def choose_layers(
    chip: Chip, ancillas: Mapping[int, Sequence[int]], *, driven_ancillas: bool
) -> list[list[Pair]]:
    """Return few layers of pairs that can run at once, with each key of `ancillas` a probe once.

    Each pair goes into the first layer that has room. Dealing again, layer by layer in another
    order, tends to empty one (Culberson's iterated greedy colouring).

    Args:
        chip: The couplings.
        ancillas: For each probe, those that it may have, the best first.
        driven_ancillas: Whether the circuits use the ancillas, or leave them in |0⟩.

    >>> line = Chip(num_qubits=5, couplings=((0, 1), (1, 2), (2, 3), (3, 4)))
    >>> choose_layers(line, {0: [1], 2: [1, 3], 4: [3]}, driven_ancillas=True)
    [[(0, 1), (4, 3)], [(2, 1)]]
    """
    neighbours = defaultdict(set)
    for first, second in chip.couplings:
        neighbours[first].add(second)
        neighbours[second].add(first)

    def deal(order: Iterable[Pair]) -> list[list[Pair]]:
        # With each layer go the qubits that it uses, and those that have to rest.
        layers: list[tuple[list[Pair], set[int], set[int]]] = []
        for probe, last in order:
            choices = [(probe, ancilla) for ancilla in (last, *ancillas[probe])]
            for pairs, used, resting in [*layers, ([], set(), set())]:
                free = (pair for pair in choices if used.isdisjoint(pair))
                if pair := next((p for p in free if resting.isdisjoint(driven(p))), None):
                    layers += [] if pairs else [(pairs, used, resting)]
                    pairs.append(pair)
                    used.update(pair)
                    resting.update(*(neighbours[qubit] for qubit in driven(pair)))
                    break
        return [pairs for pairs, _, _ in layers]

    def driven(pair: Pair) -> tuple[int, ...]:
        return pair if driven_ancillas else pair[:1]

    shuffle = random.Random(0).sample
    best = layers = deal((probe, options[0]) for probe, options in ancillas.items())
    for _ in range(_DEALS):
        layers = deal(pair for pairs in shuffle(layers, len(layers)) for pair in pairs)
        best = layers if len(layers) < len(best) else best
    return [sorted(pairs) for pairs in best]
