from itertools import combinations

import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties

from qmetro_circuits.simulators.aer import load_fake_device
from qmetro_circuits.surveys.layout import Chip, choose_layers, list_ancillas


@pytest.mark.parametrize(("driven", "most"), [(True, 4), (False, 3)])
def test_few_layers_cover_a_large_chip_and_keep_its_pairs_apart(driven, most):
    backend = load_fake_device("fake_fez")
    chip = Chip.read(backend)
    ancillas, skipped = list_ancillas(backend, range(156))
    layers = choose_layers(chip, ancillas, driven_ancillas=driven)
    assert len(layers) <= most
    assert sorted([*skipped, *(probe for layer in layers for probe, _ in layer)]) == [*range(156)]
    coupled = {frozenset(edge) for edge in backend.configuration().coupling_map}
    for layer in layers:
        assert all(backend.target["cz"][pair].error < 0.5 for pair in layer)
        for first, second in combinations(layer, 2):
            assert not {*first} & {*second}
            moving = [pair if driven else pair[:1] for pair in (first, second)]
            assert not any({a, b} in coupled for a in moving[0] for b in moving[1])


def test_each_qubit_that_cannot_be_measured_has_its_reason():
    backend = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3]], seed=1)
    backend.target.update_instruction_properties("sx", (2,), InstructionProperties(3e-8, 1.0))
    ancillas, skipped = list_ancillas(backend, range(4))
    assert ancillas == {0: [1], 1: [0]}
    assert "out of order" in skipped[2]
    assert "no working two-qubit gate" in skipped[3]
