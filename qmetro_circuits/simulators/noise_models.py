"""Aer noise models: from a `Noise`, from calibration data, or the user's own cut down to a pair."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import PTM, Kraus, SuperOp
from qiskit.transpiler import Target, TransformationPass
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


class _Parts(NamedTuple):
    """A `NoiseModel`'s errors with their qubits, which are () for all, and its passes on delays.

    Only this class uses private names of Aer. No public one reaches the passes, without which
    waiting qubits would silently stay coherent. `to_dict` lists the errors, but takes longer on a
    large device than a run does, and `from_dict` cannot read all of them back.
    """

    gates: list[tuple[str, tuple[int, ...], QuantumError]]
    readout: dict[tuple[int, ...], ReadoutError]
    passes: Sequence[TransformationPass] = ()

    @classmethod
    def read(cls, model: NoiseModel) -> "_Parts":
        """Take a model apart."""
        shared = [(name, {(): error}) for name, error in model._default_quantum_errors.items()]
        tables = [*shared, *model._local_quantum_errors.items()]
        gates = [(name, place, error) for name, table in tables for place, error in table.items()]
        readout = model._local_readout_errors | {(): model._default_readout_error}
        return cls(gates, {q: e for q, e in readout.items() if e}, model._custom_noise_passes)

    @property
    def places(self) -> set[tuple[int, ...]]:
        """The qubits, and the pairs, that have errors of their own."""
        return {*(place for _, place, _ in self.gates), *self.readout} - {()}

    def build(self) -> NoiseModel:
        """Return the model of these parts."""
        model = NoiseModel()
        for name, place, error in self.gates:
            if not place:
                model.add_all_qubit_quantum_error(error, name, warnings=False)
            else:
                model.add_quantum_error(error, name, place, warnings=False)
        for place, misread in self.readout.items():
            if not place:
                model.add_all_qubit_readout_error(misread, warnings=False)
            else:
                model.add_readout_error(misread, place, warnings=False)
        model._custom_noise_passes.extend(self.passes)
        return model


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
    pair, (gates, readout, passes) = set(qubits), _Parts.read(model)
    gates = [(name, place, error) for name, place, error in gates if pair.issuperset(place)]
    readout = {place: error for place, error in readout.items() if pair.issuperset(place)}
    return _Parts(gates, readout, passes).build()


def mute_noise_model(model: NoiseModel, source: str) -> NoiseModel | None:
    """Return a copy of an Aer `NoiseModel` without one source, or None if it has none of it."""
    parts = _Parts.read(model)
    muted = _Parts(
        [gate for gate in parts.gates if _INSTRUCTIONS.get(gate[0], "gates") != source],
        {} if source == "readout" else parts.readout,
        [] if source == "decoherence" else parts.passes,
    )
    return None if muted == parts else muted.build()


def choose_ancilla(model: NoiseModel, probe: int) -> int:
    """Return the first qubit that `model` links to the probe, or else the first other one."""
    places = _Parts.read(model).places
    linked = [qubit for place in places if probe in place for qubit in place if qubit != probe]
    others = [qubit for place in places for qubit in place if qubit != probe]
    return min(linked or others or [int(not probe)])


def check_pair(model: NoiseModel, qubits: tuple[int, int]) -> None:
    """Refuse a pair that the model's device lacks, since Aer would run it without noise."""
    parts = _Parts.read(model)
    everywhere = [error for _, place, error in parts.gates if not place]
    known = {qubit for place in parts.places for qubit in place}
    missing = [qubit for qubit in qubits if qubit not in known]
    # A model of one or two qubits may leave one of them ideal on purpose.
    if known and not everywhere and len(missing) > (len(known) <= 2):
        raise InputError(
            f"The noise model has no errors on qubit {missing[0]}; give qubits that it describes, "
            f"from {min(known)} to {max(known)}."
        )
    links = [set(place) for place in parts.places if len(place) == 2]
    if links and set(qubits) not in links and all(error.num_qubits != 2 for error in everywhere):
        others = sorted({q for link in links if qubits[0] in link for q in link} - {qubits[0]})
        raise InputError(
            f"The noise model has no two-qubit gate that links qubits {qubits[0]} and {qubits[1]}; "
            f"qubit {qubits[0]} pairs with {', '.join(map(str, others)) or 'none'}."
        )


def list_gaps(model: NoiseModel, unknown: Unknown) -> tuple[str, ...]:
    """Return a warning for each part of the run that a cut model leaves without noise."""
    errors, _, passes = _Parts.read(model)
    gaps = []
    waits = unknown.waits or any(gate.name == "delay" for gate in unknown.operations)
    on_delays = passes or any(name == "delay" for name, *_ in errors)
    if waits and not on_delays and not model.is_ideal():
        gaps.append(
            "The noise model has no noise on delays, so the qubits stay coherent however long "
            "they wait, and the error is far below a real qubit's. Use qm.Noise(t1=..., t2=...), "
            "or NoiseModel.from_backend."
        )
    paired = {name for name, _, error in errors if error.num_qubits == 2}
    if paired and not paired & set(_ENTANGLERS):
        gaps.append(
            f"The noise model's two-qubit errors are on {', '.join(sorted(paired))}, which the "
            f"circuits do not use. Put them on one of {', '.join(_ENTANGLERS)}."
        )
    return tuple(gaps)


def may_rotate(model: NoiseModel) -> bool:
    """Say whether the model could give a one-qubit gate a coherent error."""
    gates, _, passes = _Parts.read(model)
    errors = (error for *_, error in gates if error.num_qubits == 1)
    blocks = [PTM(error.to_quantumchannel()).data[1:, 1:] for error in errors]
    by_code = any(type(step) is not RelaxationNoisePass for step in passes)
    return by_code or not all(np.allclose(block, block.T, rtol=0, atol=1e-9) for block in blocks)


def fit_target(model: NoiseModel, qubits: tuple[int, int], unknown: Unknown) -> Target:
    """Return a target whose gates are those that `model` puts its errors on.

    A gate that is being measured never stands in for the control's pulses.
    """
    measured = {name for gate in unknown.operations for name in (gate.name, gate.label)}
    errors, _, passes = _Parts.read(model)
    noisy = {name for name, *_ in errors}
    pulses = ["sx", "x"]
    if "sx" not in noisy:
        other = [name for name in ("u", "u3", "r", "rx", "u2", "h") if name in noisy - measured]
        pulses = other[:1] + ["x"] * ("x" in noisy) if other else pulses
    entangler = next((name for name in _ENTANGLERS if name in noisy), "cx")
    unused = noisy - {*pulses, entangler, "rz", "delay", "measure", "reset"}
    if unused and not (noisy & {*pulses, *measured, "delay"} or passes):
        warnings.warn(
            f"The noise model has errors on {', '.join(sorted(unused))}, which the slices do not "
            "use, so its noise does not grow with time. Put errors on sx, x or delay.",
            QmetroWarning,
            stacklevel=2,
        )
    directions = [(q[0], q[1]) for name, q, _ in errors if name == entangler and q] or None
    return make_ideal_target(qubits, pulses=pulses, entangler=entangler, directions=directions)


def encode_model(model: NoiseModel) -> StoredNoiseModel:
    """Return the record of a cut model."""
    gates, (errors, misread, passes) = [], _Parts.read(model)
    for name, place, error in errors:
        matrix = SuperOp(error.to_quantumchannel()).data
        parts = {"real": matrix.real.tolist(), "imaginary": matrix.imag.tolist()}
        gates.append({"name": name, "qubits": place or None, **parts})
    readout = [
        {"qubits": q or None, "matrix": e.probabilities.tolist()} for q, e in misread.items()
    ]
    return StoredNoiseModel.model_validate(
        {"kind": "model", "whole": not passes, "gates": gates, "readout": readout}
    )


def decode_model(stored: StoredNoiseModel) -> NoiseModel:
    """Return the model that `encode_model` wrote."""
    if not stored.whole:
        raise InputError(
            "This run's NoiseModel adds noise to delays by code, which a run folder cannot hold; "
            "pass it again, as in qm.resume(folder, noise=model)."
        )
    gates = []
    for gate in stored.gates:
        error = QuantumError(Kraus(SuperOp(gate.real + 1j * np.array(gate.imaginary))))
        gates.append((gate.name, tuple(gate.qubits or ()), error))
    readout = {tuple(entry.qubits or ()): ReadoutError(entry.matrix) for entry in stored.readout}
    return _Parts(gates, readout).build()
