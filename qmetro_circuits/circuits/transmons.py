"""What the controller is told of a pair: its probe as a `Transmon`, and its `Prices`."""

import math
from dataclasses import replace

import numpy as np
from qiskit.circuit import Measure
from qiskit.circuit.library import RZGate
from qiskit.quantum_info import Operator

from qmetro_circuits.circuits.calibration import Calibration, QubitCalibration
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.decoupling import find_shortest_wait
from qmetro_circuits.circuits.native import ANCILLA, PROBE, TYPICAL_PULSE, make_ideal_target
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES, Prices, Transmon
from qmetro_circuits.theory.rotations import exponentiate, from_unitary, to_bloch_matrix

_TYPICAL = Transmon()
#: The most `sx` pulses before and after an evolution, together.
_END_PULSES = 6
#: The seconds of a measurement whose length is not stated.
_MEASUREMENT = 1.5e-6
#: The seconds after a pulse by which its reflections in the lines are over.
_RINGING = 100e-9
#: About the period of a transmon's anharmonicity, over which the leakage of two pulses interferes.
_LEAKAGE_PERIOD = 3e-9


def compile_typical(unknown: Unknown) -> Compiler:
    """Return the compiler of a pair that has no calibration, and pulses of 32 ns."""
    return Compiler(unknown, make_ideal_target(), (0, 1))


def describe_transmon(compiler: Compiler, calibration: Calibration | None) -> Transmon | None:
    """Return the probe, with typical values for those that `calibration` does not give.

    None stands for a field that the circuits apply, or a probe without `sx` and a virtual `rz`.

    >>> from qmetro_circuits import Gate
    >>> exposure = describe_transmon(compile_typical(Gate("x")), None).exposure
    >>> [round(seconds / 32e-9, 3) + 0.0 for seconds in exposure]  # 2/π along y
    [0.0, 0.637, 0.0]
    """
    pair, unknown = compiler.pair, compiler.unknown
    native = pair.supports("sx", (PROBE,)) and pair.supports("rz", (PROBE,))
    if unknown.is_applied or not native or pair.time([(RZGate(1.0), (PROBE,))]):
        return None
    probe = replace(_TYPICAL, shortest_wait=find_shortest_wait(pair))
    if calibration:
        own, other = calibration.qubits
        (across, along), ancilla = _read_rates(own), _read_rates(other)
        probe = replace(
            probe,
            pulse_time=own.pulse_duration,
            dephasing=across,
            relaxation=along,
            ancilla_dephasing=ancilla[0],
            ancilla_relaxation=ancilla[1],
            pulse_loss=2 * own.pulse_error or _TYPICAL.pulse_loss,
            readout=own.readout or _TYPICAL.readout,
            ancilla_readout=other.readout or _TYPICAL.readout,
            calibrated=all(qubit.t1 and qubit.t2 for qubit in calibration.qubits),
        )
    return probe if unknown.waits else _describe_use(compiler, probe)


def find_prices(compiler: Compiler, repetition_delay: float = TYPICAL_PRICES.shot) -> Prices:
    """Return prices that add up to each circuit's length and pause, or a little more.

    >>> from qmetro_circuits import Gate
    >>> prices = find_prices(compile_typical(Gate("x")))
    >>> prices.job, round(prices.shot * 1e6), prices.time, prices.pulse
    (2.0, 252, 3.2e-08, 3.2e-08)
    """
    pair, unknown = compiler.pair, compiler.unknown
    pulse = pair.time(pair.rotate((1.0, 1.0, 1.0))) / 2
    reading = max(pair.time([(Measure(), (member,))]) for member in (PROBE, ANCILLA))
    bell = pair.time(pair.entangle(undo=False) + pair.entangle(undo=True))
    return Prices(
        job=TYPICAL_PRICES.job,
        shot=repetition_delay + bell + _END_PULSES * pulse + (reading or _MEASUREMENT),
        time=1.0 if unknown.waits else pair.time(compiler.gate_steps),
        slice=0.0 if unknown.waits else compiler.probe_wait + 2 * pulse * unknown.is_applied,
        pulse=pulse,
    )


def _read_rates(qubit: QubitCalibration) -> tuple[float, float]:
    along = 1 / qubit.t1 if qubit.t1 else _TYPICAL.relaxation
    return max(along / 2, 1 / qubit.t2 if qubit.t2 else _TYPICAL.dephasing), along


def _describe_use(compiler: Compiler, probe: Transmon) -> Transmon:
    """Return the probe's rates for one use of a gate, from those for a second of waiting.

    A field along z adds ∫ U(t)† σz U(t) dt to the gate's error, where U(t) is the gate so far.
    Each pulse is taken to rotate at a steady rate.
    """
    nodes, weights = np.polynomial.legendre.leggauss(8)
    so_far, exposure, waited, pulses = np.eye(3), np.zeros(3), 0.0, 0
    for step in compiler.gate_steps:
        seconds, q = compiler.pair.time([step]), from_unitary(Operator(step[0]).data)
        # A π rotation is the same about either direction, and a device drives the positive one.
        q *= np.sign(q[np.abs(q) > 1e-9][0])
        sine = np.linalg.norm(q[1:])
        turn = q[1:] * np.arctan2(sine, q[0]) / (sine or 1.0)
        during = to_bloch_matrix(exponentiate(np.outer((nodes + 1) / 2, turn))) @ so_far
        exposure += seconds * weights / 2 @ during[:, 2]
        so_far = to_bloch_matrix(q) @ so_far
        if np.hypot(q[1], q[2]) > 1e-9:
            pulses += 1
        else:
            waited += seconds
    lost, (x, y, z) = pulses * probe.pulse_loss, exposure.tolist()
    grid = compiler.pair.time_step or TYPICAL_PULSE
    gap = grid * math.ceil(_RINGING / grid - 1e-6) * bool(pulses and compiler.pair.can_wait)
    # A slice of a Bell circuit also has the control's two pulses, and a gap after each pulse.
    length = compiler.pair.time(compiler.gate_steps) + 2 * probe.pulse_time + 3 * gap
    return replace(
        probe,
        idle=False,
        dephasing=lost + waited * probe.dephasing,
        relaxation=lost + waited * probe.relaxation,
        ancilla_dephasing=length * probe.ancilla_dephasing,
        ancilla_relaxation=length * probe.ancilla_relaxation,
        exposure=(x, y, z),
        shortest_wait=0.0,
        gap=gap,
        gap_step=grid * math.ceil(_LEAKAGE_PERIOD / grid),
        t1=1 / probe.relaxation,
        t2=1 / probe.dephasing,
    )
