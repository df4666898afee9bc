"""pyGSTi's robust phase estimation (RPE), which measures one angle and gives no error bar."""

# mypy: disable-error-code="import-not-found"

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from pygsti.circuits import Circuit
from pygsti.data import DataSet
from pygsti.protocols import ProtocolData
from pygsti.protocols.rpe import RobustPhaseEstimation, RobustPhaseEstimationDesign
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from benchmarks.peers.worker import Answer, run_as_one_job


@dataclass(frozen=True)
class Germ:
    """Gates that turn by π + 2β about one axis, and those that read the angle's sine and cosine."""

    gates: str
    pulses: int
    prepare: str
    sine: str
    cosine: str


# Gx and Gsx are the device's pulses, Gz is rz(π), Gs is rz(π/2), Gsdg undoes it, and Gi waits.
_GATE_GERMS = (
    Germ("Gx", 1, prepare="", sine="Gsx", cosine=""),
    Germ("Gx Gz", 1, prepare="", sine="Gsdg Gsx", cosine=""),
    Germ("Gx Gs Gsx Gsx Gsdg", 3, prepare="Gsx", sine="Gsdg Gsx", cosine="Gz Gsx"),
)
_DETUNING_GERM = Germ("Gi Gz", 0, prepare="Gsx", sine="Gsdg Gsx", cosine="Gz Gsx")
# A half turn after each short wait keeps the field along its own axis, and echoes the rest away.
# It is made of pulses, since a virtual `rz` echoes nothing. Its sign alternates, which cancels an
# over-rotation. So these turn by 4β·wait, which is π + 4β·wait at the even lengths that are run.
_FIELD_GERMS = (
    replace(_GATE_GERMS[0], gates="Gi Gx Gi Gz Gx Gz"),
    replace(_GATE_GERMS[1], gates="Gi Gsdg Gx Gs Gi Gs Gx Gsdg"),
    replace(_DETUNING_GERM, gates="Gi Gx Gsdg Gx Gs Gi Gz Gx Gsdg Gx Gsdg"),
)
_ANGLES = {"Gz": np.pi, "Gs": np.pi / 2, "Gsdg": -np.pi / 2}


def measure_gate(
    device: BackendV2, *, bound: float, seconds: float, seed: int, longest: float
) -> Answer:
    """Run one RPE for each axis, all in one job."""
    pulses = int(longest / device.target["x"][0,].duration)
    designs = [_design(germ, pulses // germ.pulses, bound) for germ in _GATE_GERMS]
    return {"beta": _estimate(device, designs, seconds, 0), "sigma": [np.nan] * 3}


def measure_idle(
    device: BackendV2,
    *,
    bound: float,
    seconds: float,
    seed: int,
    longest: float,
    waits: int,
    axes: int = 1,
    in_pulses: bool = False,
) -> Answer:
    """Run one RPE for the field along z, or with `axes=3` one for each axis.

    `in_pulses` takes a transverse field to act during the half turns about its own axis too.
    """
    grid = device.target.pulse_alignment
    ticks = grid * int(longest / waits / device.dt / grid)
    wait, pulse = ticks * device.dt, device.target["x"][0,].duration * in_pulses
    germs, each = (_FIELD_GERMS, 2) if axes == 3 else ([_DETUNING_GERM], 1)
    designs = [_design(germ, waits // each, bound * wait * each) for germ in germs]
    times = each * np.array([wait + pulse, wait + pulse, wait])[-axes:]
    beta = (_estimate(device, designs, seconds, ticks) / times).tolist()
    return {"beta": [np.nan] * (3 - axes) + beta, "sigma": [np.nan] * 3}


@cache
def _design(germ: Germ, most: int, bound: float) -> RobustPhaseEstimationDesign:
    """Halve the length until the bound settles the winding. Shorter ones would waste shots."""
    lengths = [most]
    while lengths[0] > 1 and 2 * bound * lengths[0] > 0.85 * np.pi:
        lengths.insert(0, lengths[0] // 2)
    gates, prepare, sine, cosine = (
        Circuit([(name, 0) for name in names.split()], line_labels=(0,))
        for names in (germ.gates, germ.prepare, germ.sine, germ.cosine)
    )
    return RobustPhaseEstimationDesign(
        gates, lengths, prepare, sine, ["1"], ["0"], prepare, cosine, ["0"], ["1"]
    )


def _estimate(
    device: BackendV2, designs: Sequence[RobustPhaseEstimationDesign], seconds: float, ticks: int
) -> list[float]:
    circuits = [circuit for design in designs for circuit in design.all_circuits_needing_data]
    # Half of the shots are flipped before the readout, which cancels its asymmetry.
    both = [_to_qiskit(circuit, ticks, flip) for circuit in circuits for flip in (False, True)]
    found = run_as_one_job(device, both, seconds)
    data = DataSet(outcome_labels=["0", "1"])
    for circuit, plain, flipped in zip(circuits, found[::2], found[1::2], strict=True):
        counts = {a: plain.get(a, 0) + flipped.get(b, 0) for a, b in (("0", "1"), ("1", "0"))}
        data.add_count_dict(circuit, counts)
    data.done_adding_data()
    results = [RobustPhaseEstimation().run(ProtocolData(design, data)) for design in designs]
    return [(result.angle_estimate - np.pi) / 2 for result in results]


@cache
def _to_qiskit(circuit: Circuit, ticks: int, flip: bool) -> QuantumCircuit:
    translated = QuantumCircuit(1, 1)
    for label in circuit:
        if label.name in _ANGLES:
            translated.rz(_ANGLES[label.name], 0)
        elif label.name == "Gi":
            translated.delay(ticks, 0)
        else:
            {"Gx": translated.x, "Gsx": translated.sx}[label.name](0)
    if flip:
        translated.x(0)
    translated.measure(0, 0)
    return translated
