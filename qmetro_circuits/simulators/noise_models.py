"""Aer noise models: from a `Noise`, from calibration data, or the user's own cut down to a pair.

Aer has no public way to list a model's errors without losing those on delays, so the functions
for the user's models read its attributes.
"""

import copy
import warnings
from collections.abc import Iterator

import numpy as np
from qiskit.quantum_info import PTM, Kraus, SuperOp
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    ReadoutError,
    RelaxationNoisePass,
    depolarizing_error,
)

from qmetro_circuits.circuits.calibration import Calibration, rebuild_target
from qmetro_circuits.circuits.native import make_ideal_target
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.errors import InputError, QmetroWarning
from qmetro_circuits.simulators.noise import Noise, StoredNoiseModel, build_confusion

_ENTANGLERS = ("cx", "cz", "ecr")
#: In a `NoiseModel`, errors on any other instruction count as gate errors.
_INSTRUCTIONS = {"measure": "readout", "delay": "decoherence", "id": "decoherence"}


def model_noise(noise: Noise) -> NoiseModel | None:
    """Return the gate and readout errors of `noise`. Its decoherence is added as a channel."""
    model = NoiseModel()
    if error := noise.gate_error:
        model.add_all_qubit_quantum_error(depolarizing_error(error, 1), ["sx", "x", "h"])
        model.add_all_qubit_quantum_error(depolarizing_error(1 - (1 - error) ** 2, 1), "u")
        model.add_all_qubit_quantum_error(depolarizing_error(error, 2), "cx")
    if np.any(noise.readout):
        model.add_all_qubit_readout_error(ReadoutError(build_confusion(noise)))
    return None if model.is_ideal() else model


def model_device(calibration: Calibration) -> NoiseModel:
    """Return Aer's model of a calibrated pair, as qubits 0 and 1."""
    target = rebuild_target(calibration, compact=True)
    model = NoiseModel.from_backend(AerSimulator(target=target), readout_error=False)
    for place, member in enumerate(calibration.qubits):
        up, down = member.misread
        model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [place])
    return model


def cut_model(model: NoiseModel, qubits: tuple[int, int]) -> NoiseModel:
    """Return `model` without its errors on other qubits.

    Aer reads the whole model for every job, which takes many seconds for a large device.
    """
    pair, cut = set(qubits), copy.copy(model)
    cut._local_quantum_errors = {
        name: {place: error for place, error in errors.items() if pair.issuperset(place)}
        for name, errors in model._local_quantum_errors.items()
    }
    cut._local_readout_errors = {
        place: error
        for place, error in model._local_readout_errors.items()
        if pair.issuperset(place)
    }
    return cut


def _list_errors(model: NoiseModel) -> Iterator[tuple[str, tuple[int, ...] | None, QuantumError]]:
    """Yield each gate's error with the gate's name and its qubits, which are None for all."""
    yield from ((name, None, error) for name, error in model._default_quantum_errors.items())
    for name, errors in model._local_quantum_errors.items():
        yield from ((name, place, error) for place, error in errors.items())


def mute_noise_model(model: NoiseModel, source: str) -> NoiseModel | None:
    """Return a copy of an Aer `NoiseModel` without one source, or None if it has none of it."""
    muted, parts = copy.copy(model), ["_default_quantum_errors", "_local_quantum_errors"]
    for part in parts:
        errors = getattr(model, part).items()
        setattr(muted, part, {n: e for n, e in errors if _INSTRUCTIONS.get(n, "gates") != source})
    had = any(len(getattr(muted, part)) < len(getattr(model, part)) for part in parts)
    if source == "readout":
        had = had or model._default_readout_error is not None or bool(model._local_readout_errors)
        muted._default_readout_error, muted._local_readout_errors = None, {}
    elif source == "decoherence":
        had = had or bool(model._custom_noise_passes)
        muted._custom_noise_passes = []
    return muted if had else None


def _list_places(model: NoiseModel) -> set[tuple[int, ...]]:
    """Return the qubits, and the pairs, that have errors of their own."""
    return {place for _, place, _ in _list_errors(model) if place} | {*model._local_readout_errors}


def choose_ancilla(model: NoiseModel, probe: int) -> int:
    """Return the first qubit that `model` links to the probe, or else the first other one."""
    places = _list_places(model)
    linked = [qubit for place in places if probe in place for qubit in place if qubit != probe]
    others = [qubit for place in places for qubit in place if qubit != probe]
    return min(linked or others or [int(not probe)])


def check_pair(model: NoiseModel, qubits: tuple[int, int]) -> None:
    """Refuse a pair that the model's device lacks, since Aer would run it without noise."""
    places, everywhere = _list_places(model), model._default_quantum_errors.values()
    known = {qubit for place in places for qubit in place}
    missing = [qubit for qubit in qubits if qubit not in known]
    # A model of one or two qubits may leave one of them ideal on purpose.
    if known and not everywhere and len(missing) > (len(known) <= 2):
        raise InputError(
            f"The noise model has no errors on qubit {missing[0]}; give qubits that it describes, "
            f"from {min(known)} to {max(known)}."
        )
    links = [set(place) for place in places if len(place) == 2]
    if links and set(qubits) not in links and all(error.num_qubits != 2 for error in everywhere):
        others = sorted({q for link in links if qubits[0] in link for q in link} - {qubits[0]})
        raise InputError(
            f"The noise model has no two-qubit gate that links qubits {qubits[0]} and {qubits[1]}; "
            f"qubit {qubits[0]} pairs with {', '.join(map(str, others)) or 'none'}."
        )


def list_gaps(model: NoiseModel, unknown: Unknown) -> tuple[str, ...]:
    """Return a warning for each part of the run that a cut model leaves without noise."""
    errors = [(name, error) for name, _, error in _list_errors(model)]
    gaps = []
    waits = unknown.waits or any(gate.name == "delay" for gate in unknown.operations)
    on_delays = model._custom_noise_passes or any(name == "delay" for name, _ in errors)
    if waits and not on_delays and not model.is_ideal():
        gaps.append(
            "The noise model has no noise on delays, so the qubits stay coherent however long "
            "they wait, and the error is far below a real qubit's. Use qm.Noise(t1=..., t2=...), "
            "or NoiseModel.from_backend."
        )
    paired = {name for name, error in errors if error.num_qubits == 2}
    if paired and not paired & set(_ENTANGLERS):
        gaps.append(
            f"The noise model's two-qubit errors are on {', '.join(sorted(paired))}, which the "
            f"circuits do not use. Put them on one of {', '.join(_ENTANGLERS)}."
        )
    return tuple(gaps)


def may_rotate(model: NoiseModel) -> bool:
    """Say whether the model could give a one-qubit gate a coherent error."""
    errors = (error for *_, error in _list_errors(model) if error.num_qubits == 1)
    blocks = [PTM(error.to_quantumchannel()).data[1:, 1:] for error in errors]
    by_code = any(type(step) is not RelaxationNoisePass for step in model._custom_noise_passes)
    return by_code or not all(np.allclose(block, block.T, rtol=0, atol=1e-9) for block in blocks)


def fit_target(model: NoiseModel, qubits: tuple[int, int], unknown: Unknown) -> Target:
    """Return a target whose gates are those that `model` puts its errors on.

    A gate that is being measured never stands in for the control's pulses.
    """
    measured = {name for gate in unknown.operations for name in (gate.name, gate.label)}
    noisy = {name for name, *_ in _list_errors(model)}
    pulses = ["sx", "x"]
    if "sx" not in noisy:
        other = [name for name in ("u", "u3", "r", "rx", "u2", "h") if name in noisy - measured]
        pulses = other[:1] + ["x"] * ("x" in noisy) if other else pulses
    entangler = next((name for name in _ENTANGLERS if name in noisy), "cx")
    unused = noisy - {*pulses, entangler, "rz", "delay", "measure", "reset"}
    if unused and not (
        noisy & {*pulses, *measured} or "delay" in noisy or model._custom_noise_passes
    ):
        warnings.warn(
            f"The noise model has errors on {', '.join(sorted(unused))}, which the slices do not "
            "use, so its noise does not grow with time. Put errors on sx, x or delay.",
            QmetroWarning,
            stacklevel=2,
        )
    directions = list(model._local_quantum_errors.get(entangler, ())) or None
    return make_ideal_target(qubits, pulses=pulses, entangler=entangler, directions=directions)


def encode_model(model: NoiseModel) -> StoredNoiseModel:
    """Return the record of a cut model."""
    gates = []
    for name, place, error in _list_errors(model):
        matrix = SuperOp(error.to_quantumchannel()).data
        parts = {"real": matrix.real.tolist(), "imaginary": matrix.imag.tolist()}
        gates.append({"name": name, "qubits": place, **parts})
    errors = model._local_readout_errors | {None: model._default_readout_error}
    readout = [{"qubits": q, "matrix": e.probabilities.tolist()} for q, e in errors.items() if e]
    whole = not model._custom_noise_passes
    return StoredNoiseModel.model_validate(
        {"kind": "model", "whole": whole, "gates": gates, "readout": readout}
    )


def decode_model(stored: StoredNoiseModel) -> NoiseModel:
    """Return the model that `encode_model` wrote."""
    if not stored.whole:
        raise InputError(
            "This run's NoiseModel adds noise to delays by code, which a run folder cannot hold; "
            "pass it again, as in qm.resume(folder, noise=model)."
        )
    model = NoiseModel()
    for gate in stored.gates:
        error = QuantumError(Kraus(SuperOp(gate.real + 1j * np.array(gate.imaginary))))
        if gate.qubits is None:
            model.add_all_qubit_quantum_error(error, gate.name, warnings=False)
        else:
            model.add_quantum_error(error, gate.name, gate.qubits, warnings=False)
    for entry in stored.readout:
        if entry.qubits is None:
            model.add_all_qubit_readout_error(ReadoutError(entry.matrix), warnings=False)
        else:
            model.add_readout_error(ReadoutError(entry.matrix), entry.qubits, warnings=False)
    return model
