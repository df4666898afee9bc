"""A dry run: random errors, and counts from the Lindblad equation of each pair alone."""

import math
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
from scipy.linalg import expm

from qmetro_circuits.characterization.errors import ANGLES, split_error
from qmetro_circuits.characterization.record import Measured, ModelRecord
from qmetro_circuits.circuits.native import PROBE, Step
from qmetro_circuits.circuits.parts import Part
from qmetro_circuits.protocol.plan import Counts
from qmetro_circuits.theory.rotations import PAULIS, Array

_ONE, _LOWER, _EXCITED = np.eye(2), np.array([[0, 1], [0, 0]]), np.diag([0, 1])
_MIXING = np.outer(np.eye(4), np.eye(4)) / 4


def draw_errors(record: ModelRecord, seed: int) -> Measured:
    """Return random errors of Heron's size, about the calibrated values, as the simulated truth."""
    random, rows = np.random.default_rng(seed), []
    widths = {"detuning_hz": 5e3, "x_over_rotation": 6e-3, "sx_over_rotation": 3e-3}
    widths |= dict.fromkeys(("x_tilt_y", "x_tilt_z", "sx_tilt_z"), 1e-3)
    for place, listed in record.values.items():
        if len(place) == 1:
            own = {n: min(0.5, value * random.lognormal(0, 0.11)) for n, value in listed.items()}
            own |= {"t2": min(own["t2"], 2 * own["t1"])} if {"t1", "t2"} <= own.keys() else {}
            own |= {"parity_hz": random.uniform(0, 3e3)}
        else:
            own = {"zz_hz": random.uniform(2e3, 6e3)}
        has_cz = any(("cz", place[::way]) in record.instructions for way in (1, -1))
        sizes = {"cz_zi": 0.02, "cz_iz": 0.02, "cz_zz": 0.002} if has_cz else {}
        own |= {n: random.normal(0, size) for n, size in (sizes if place[1:] else widths).items()}
        rows += [(name, place, value, 0.0) for name, value in own.items()]
    return tuple(rows)


def sample(
    truth: ModelRecord, parts: Sequence[Part], shots: int, random: np.random.Generator
) -> Counts:
    """Return the counts of parts on the same qubits. The probe has the lower bit."""
    qubits, both = parts[0].qubits, np.eye(4)
    own = [truth.values[qubit,] for qubit in qubits]
    link = truth.values.get(tuple(sorted(qubits)), {})

    def place(matrix: Array, member: int) -> Array:
        return np.asarray(np.kron(matrix, _ONE) if member else np.kron(_ONE, matrix))

    rates = np.zeros((2, 16, 16), complex)  # one for each charge parity of the probe
    for line, sign in zip(rates, (1, -1), strict=True):
        hertz = own[0]["detuning_hz"] + sign * own[0]["parity_hz"]
        energy = math.tau * np.array([0, hertz, 0, hertz + link.get("zz_hz", 0)])
        line -= 1j * np.diag(np.subtract.outer(energy, energy).ravel())
    for member, figures in enumerate(own):
        down = 1 / figures.get("t1", math.inf)
        for rate, jump in ((down, _LOWER), (2 / figures.get("t2", math.inf) - down, _EXCITED)):
            lost = place(jump.T @ jump, member) * (half := max(rate, 0) / 2)
            rates += 2 * half * np.kron(*[place(jump, member)] * 2)
            rates -= np.kron(lost, both) + np.kron(both, lost)

    @cache
    def act(name: str, on: tuple[int, ...], size: float) -> Array:
        if name == "delay":
            pulse = truth.calibration.qubits[qubits[0]].pulse_duration  # half of one on each side
            return np.asarray(expm(rates * (size * (truth.calibration.dt or 1) + pulse)))
        if name == "cz":
            lower, upper = np.array([[1, -1, 1, -1], [1, 1, -1, -1]])[np.argsort(qubits)]
            phases = link["cz_zi"] * lower + link["cz_iz"] * upper + link["cz_zz"] * lower * upper
            unitary = np.diag([1, 1, 1, -1] * np.exp(-1j * phases))
        elif name == "rz":
            unitary = np.diag(np.exp(1j * size * np.array([0, 1, 0, 1])))
        else:
            y, z = (own[on[0]].get(f"{name}_tilt_{axis}", 0) for axis in "yz")
            angle = ANGLES[name] + own[on[0]][f"{name}_over_rotation"]
            axis = np.tensordot([math.sqrt(1 - y * y - z * z), y, z], PAULIS[1:], 1)
            unitary = place(expm(-0.5j * angle * axis), on[0])
        listed = truth.instructions[name, tuple(qubits[member] for member in on)]
        loss = np.clip(sum(split_error(truth, listed)) / (1 - 0.5 ** len(on)), 0, 1)
        return np.asarray((1 - loss) * np.kron(unitary, unitary.conj()) + loss * _MIXING)

    def follow(steps: Sequence[Step]) -> Array:
        # Both qubits wait together, so the probe's delays stand for the pair's.
        acting = [(op, on) for op, on in steps if op.name not in ("barrier", "measure")]
        acting = [(op, on) for op, on in acting if op.name != "delay" or on == (PROBE,)]
        each = [act(op.name, on, sum(op.params)) for op, on in acting]
        return reduce(np.matmul, each[::-1], np.eye(16)[None])

    wrong = [[figures.get(f"readout_error_{bit}", 0) for bit in (0, 1)] for figures in own]
    probe, other = (np.array([[1 - up, down], [up, 1 - down]]) for up, down in wrong)
    reading, rows = np.kron(other if link else [[1, 1], [0, 0]], probe), []
    for part in parts:
        middle = np.linalg.matrix_power(follow(part.period), part.repeats)
        state = (follow(part.end) @ middle @ follow(part.start))[:, ::5, 0].mean(axis=0)
        probabilities = reading @ state.real.clip(0)
        rows.append(random.multinomial(shots, probabilities / probabilities.sum()))
    return np.array(rows)
