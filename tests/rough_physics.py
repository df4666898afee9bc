"""What the rough device does to a circuit during one job. It shares no code with the package.

The probe has three levels if it leaks, and the ancilla two; the probe's is the major index. Time is
cut into pieces of constant Hamiltonian, and each piece is the exact exponential of its Lindblad
generator, a real matrix on an orthonormal basis of Hermitian operators. A leading axis runs over
the detunings and amplitudes that a shot may find. All is seen from the circuit's frame.
"""

from functools import cache, lru_cache, reduce
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from qiskit.exceptions import QiskitError
from scipy.linalg import block_diag, expm, logm, polar

from tests.hidden_physics import DT, ENTANGLER, ENTANGLERS, MEASURE, PULSE, Physics, find_repeats

SIGMA = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ANGLES = {"x": np.pi, "sx": np.pi / 2}


class Doing(NamedTuple):
    """What acts on one qubit during a piece: its pulse, reflections, and the field's frame."""

    gate: str | None = None
    reflected: complex = 0j  # the angle by which it would turn the qubit in the time of a pulse
    frame: float | None = 0.0  # None during a two-qubit gate, which feels no field


class Memory(NamedTuple):
    """What a qubit's past leaves: its frame, and reflections as (ticks to go, angle, phase)."""

    frame: float = 0.0
    flying: tuple = ()


class RoughPhysics:
    """Executes circuits. Its attributes are the arguments of `RoughDevice`, as in this job."""

    read = Physics.read

    def __init__(self, **faults):
        vars(self).update(faults)
        self.levels = (3 if self.leakage else 2, 2)
        self.size = 2 * self.levels[0]
        self.basis = _make_basis(self.size)
        self.number = [self.lift(q, np.diag(np.arange(self.levels[q]))) for q in (0, 1)]
        self.z = [np.eye(self.size) - 2 * number for number in self.number]
        self.lower = [self.lift(q, [[0, 1], [0, 0]]) for q in (0, 1)]
        # Second-order perturbation theory: an edge of a pulse leaks (coupling/anharmonicity)².
        self.anharmonicity = 2 * np.pi * self.anharmonicity_hz
        self.upper = self.lift(0, np.diag([0, 1], 1)) if self.leakage else 0 * self.lower[0]
        share = abs(self.anharmonicity) * self.leakage**0.5 / (np.pi / 2 / PULSE / DT)
        self.driven = [self.lower[0] + share * self.upper, self.lower[1]]
        self.framed = [self.virtual_rz and any(field[:2]) for field in self.fields]
        self.framed[0] = self.framed[0] or bool(self.phase_dependence)
        self.lag = round(self.reflection_delay / DT)
        self.relax = self.make_relaxation()
        self.detunings, self.gains, self.weights = self.list_lines()
        self.entanglers = {link: self.make_entangler(*link) for link in self.links}
        for name in ("stretch", "piece", "kick", "wait"):
            setattr(self, name, lru_cache(maxsize=512)(getattr(self, name)))
        self.list_squares = lru_cache(maxsize=16)(self.list_squares)

    def lift(self, qubit, operator, rest=0):
        """Return a qubit's operator on the pair. One on two levels gives `rest` on the third."""
        operator = block_diag(operator, np.eye(self.levels[qubit] - len(operator)) * rest)
        return np.kron(np.eye(self.levels[0]), operator) if qubit else np.kron(operator, np.eye(2))

    def sandwich(self, left, right):
        """Return the real part of the matrix of ρ → left·ρ·right†."""
        return (self.basis.conj().T @ np.kron(left, right.conj()) @ self.basis).real

    def commutator(self, hamiltonian):
        """Return the matrix of ρ → −i[H, ρ]."""
        return 2 * self.sandwich(-1j * hamiltonian, np.eye(self.size))

    def make_relaxation(self):
        decay = 1 / self.t1 if self.t1 else 0.0
        dephasing = 1 / self.t2 - decay / 2 if self.t2 else 0.0
        generator = 0.0
        for lower, number in zip(
            (self.lower[0] + 2**0.5 * self.upper, self.lower[1]), self.number, strict=True
        ):
            rates = decay * (1 - self.thermal), decay * self.thermal, 2 * dephasing
            for rate, jump in zip(rates, (lower, lower.T, number), strict=True):
                loss = self.sandwich(jump.T @ jump, np.eye(self.size))
                generator = generator + rate * (self.sandwich(jump, jump) - loss)
        return generator

    def list_lines(self):
        """Return the detunings and relative amplitude errors of shots, and their probabilities."""
        sides = [(-self.parity_hz, 1), (self.parity_hz, 1)] if self.parity_hz else [(0, 1)]
        slow = _list_nodes(self.quasi_static_hz, 7), _list_nodes(self.amplitude_noise, 3)
        lines = [(a + b, c, u * v * w) for (a, u), (b, v), (c, w) in product(sides, *slow)]
        detunings, gains, weights = np.array(lines, dtype=float).T
        return detunings[:, None, None], gains[:, None, None], weights / weights.sum()

    def depolarize(self, qubits, ticks, error):
        """Return the Pauli channel that tops a gate's stated relaxation up to its infidelity."""
        t1, t2 = (time or np.inf for time in self.usual_times)
        along, across = np.exp(-ticks * DT / t1), np.exp(-ticks * DT / min(t2, 2 * t1))
        size, trace = 2 ** len(qubits), (1 + along + 2 * across) ** len(qubits)
        shrink = min(1.0, (size**2 - error * size * (size + 1) - 1) / (trace - 1))
        mixed = np.eye(self.size**2)
        for qubit in qubits:
            paulis = [self.lift(qubit, pauli, 1) for pauli in SIGMA]
            mixed = sum(self.sandwich(pauli, pauli) for pauli in paulis) / 4 @ mixed
        return shrink * np.eye(self.size**2) + (1 - shrink) * mixed

    def make_entangler(self, name, control):
        gate = ENTANGLERS[name]().to_matrix()  # with its second qubit as the major index
        gate = gate if control else gate[np.ix_([0, 2, 1, 3], [0, 2, 1, 3])]
        error = np.zeros((4, 4), dtype=complex)
        for pair, angle in self.two_qubit_error.items():
            error += angle / 2 * np.kron(*(SIGMA["IXYZ".index(letter)] for letter in pair))
        real = block_diag(expm(-1j * error) @ gate, np.eye(self.size - 4))
        return self.depolarize((0, 1), ENTANGLER, self.entangler_error) @ self.sandwich(real, real)

    def drive(self, qubit, doing):
        """Return the Hamiltonian of a qubit's pulse and of the reflections that arrive."""
        angle = doing.reflected + (self.turns[qubit, doing.gate][0] if doing.gate else 0)
        half = np.conj(angle) * self.driven[qubit] / (2 * PULSE * DT)
        return half + half.conj().T

    def hamiltonian(self, doings):
        """Return the pair's Hamiltonian, without what differs from shot to shot."""
        total = self.anharmonicity * self.upper.T @ self.upper + 0j
        for qubit, doing in enumerate(doings):
            total += self.drive(qubit, doing)
            if doing.gate:
                power, second = (ANGLES[doing.gate] / np.pi) ** 2, 2 * PULSE * DT
                total += (
                    (self.turns[qubit, doing.gate][2] + self.stark * power) / second * self.z[qubit]
                )
                total += qubit * self.crosstalk * power / second * self.z[0]
            if doing.frame is not None:
                x, y, z = self.fields[qubit]
                half = (x - 1j * y) * np.exp(-1j * doing.frame) * self.lower[qubit]
                total += half + half.conj().T + z * self.z[qubit]
        if doings[0].frame is not None:
            ground, excited = self.coupling.reshape(2, 2)
            total += np.diag(np.ravel([ground, excited, 2 * excited - ground])[: self.size])
        return total

    def piece(self, ticks, doings):
        rate = self.relax + self.commutator(self.hamiltonian(doings))
        if doings[0].frame is not None and self.detunings.any():
            rate = rate + np.pi * self.detunings * self.commutator(self.z[0])
        if doings[0].gate and self.gains.any():
            rate = rate + self.gains * self.commutator(self.drive(0, doings[0]))
        return expm(rate * ticks * DT)

    def wait(self, bit, doings):
        """Return the channel of 2**bit ticks with no pulse."""
        if bit <= 4:
            return self.piece(2**bit, doings)
        return self.wait(bit - 1, doings) @ self.wait(bit - 1, doings)

    def kick(self, qubit, what):
        """Return the channel of a pulse's noise or error, a rotation's β, or an `rz`'s angle."""
        if what == "depolarize":
            return self.depolarize((qubit,), PULSE, self.pulse_error)
        if what == "spoil":
            unitary = self.lift(0, _rotate(self.gate_error), 1)
        elif isinstance(what, tuple):
            unitary = self.lift(0, _rotate(what), 1)
        else:
            unitary = np.diag(np.exp(1j * what * self.number[qubit].diagonal()))
        return self.sandwich(unitary, unitary)

    def follow(self, qubit, lane, memory, droop=0.0):
        """Return a lane as kicks (0, what) and pieces (ticks, doing), and the memory it leaves."""
        (frame, flying), pieces = memory, []
        for name, ticks, angle in lane:
            if name == "rz":
                frame = _wrap(frame + angle * self.framed[qubit])
                flying = [(start, size, _wrap(phase + angle)) for start, size, phase in flying]
                pieces.append((0, angle))
                continue
            gate = name if name in ANGLES else None
            if gate and self.reflection:
                flying = [
                    *flying,
                    (self.lag, self.reflection * ANGLES[gate], self.reflection_phase),
                ]
            pieces += [(0, "spoil")] * ((qubit, gate) == (0, self.faulty_gate))
            bend = self.phase_dependence * np.exp(1j * (frame + 1)) * ((qubit, gate) == (0, "sx"))
            pieces += [(0, (bend.real / 2, 0, 0)), (0, bend.imag)] * bool(bend)
            edges = {edge for start, _, _ in flying for edge in (start, start + PULSE)}
            for begin, end in pairwise(sorted({0, ticks} | {e for e in edges if 0 < e < ticks})):
                here = [s * np.exp(1j * p) for at, s, p in flying if at <= begin < at + PULSE]
                doing = Doing(gate, complex(sum(here)), None if name == "link" else frame)
                pieces.append((end - begin, doing))
            pieces += [(0, -bend.imag)] * bool(bend)
            if gate and droop and not qubit:
                pieces.append((0, (-droop * ANGLES[gate] / 2, 0, 0)))
            pieces += [(0, "depolarize")] * bool(gate)
            flying = [(at - ticks, *rest) for at, *rest in flying if at + PULSE > ticks]
        return pieces, Memory(frame, tuple(flying))

    def stretch(self, lanes, link, memories, droop):
        """Return the channels and last memories of two lanes. The shorter waits first."""
        lengths = [sum(step[1] for step in lane) for lane in lanes]
        waits = [("delay", max(lengths) - length, 0.0) for length in lengths]
        lanes = [(wait, *lane) for wait, lane in zip(waits, lanes, strict=True)]
        channels, memories = self.interleave(lanes, memories, droop)
        if link:  # It acts at once, and then the qubits relax, and reflections arrive.
            after, memories = self.interleave([[("link", ENTANGLER, 0.0)]] * 2, memories, droop)
            channels += [self.entanglers[link], *after]
        return channels, memories

    def interleave(self, lanes, memories, droop):
        followed = [self.follow(qubit, lanes[qubit], memories[qubit], droop) for qubit in (0, 1)]
        queues, channels = [pieces[::-1] for pieces, _ in followed], []
        while any(queues):
            for qubit, queue in enumerate(queues):
                while queue and not queue[-1][0]:
                    channels.append(self.kick(qubit, queue.pop()[1]))
            if all(queues):
                lengths, doings = zip(*(queue.pop() for queue in queues), strict=True)
                ticks = min(lengths)
                if any(doing.gate or doing.reflected for doing in doings):
                    channels.append(self.piece(ticks, doings))
                else:
                    channels += [self.wait(bit, doings) for bit in _list_bits(ticks)]
                for queue, length, doing in zip(queues, lengths, doings, strict=True):
                    queue += [(length - ticks, doing)] * (length > ticks)
        return channels, tuple(memory for _, memory in followed)

    def pass_once(self, stretches, memories, droop):
        channels = []
        for lanes, link in stretches:
            more, memories = self.stretch(lanes, link, memories, droop)
            channels += more
        return channels, memories

    def list_squares(self, *period):
        """Return a list that begins with a period's channel, for `execute` to add its squares."""
        channels, _ = self.pass_once(*period)
        return [reduce(lambda first, then: then @ first, channels, np.eye(self.size**2))]

    def execute(self, circuit):
        """Return the values of the classical bits, their probabilities, and the seconds taken."""
        if circuit.num_qubits > 2 or circuit.parameters:
            raise QiskitError("The device has two qubits and takes no unbound parameters.")
        bits, clock, pulses = {}, MEASURE, 0
        blocks = [(tuple(self.read(circuit, part, bits)), n) for part, n in _split(circuit)]
        for stretches, repeats in blocks:
            for lanes, link in stretches:
                longer = max(sum(step[1] for step in lane) for lane in lanes)
                clock += repeats * (longer + ENTANGLER * bool(link))
                pulses += repeats * sum(step[0] in ANGLES for step in lanes[0])
        droop, memories = self.heating * pulses / 1000, (Memory(), Memory())
        start = [1 - self.thermal, self.thermal, 0]
        state = np.zeros((self.size**2, 1))
        state[: self.size, 0] = np.kron(start[: self.levels[0]], start[:2])
        for stretches, repeats in blocks:
            while repeats:
                channels, after = self.pass_once(stretches, memories, droop)
                # A period that leaves the memories as it found them does the same every time.
                done = repeats if after == memories else 1
                if done > 1:
                    squares = self.list_squares(stretches, memories, droop)
                    while len(squares) < done.bit_length():
                        squares.append(squares[-1] @ squares[-1])
                    channels = [squares[bit] for bit in _list_bits(done)]
                for channel in channels:
                    state = channel @ state
                memories, repeats = after, repeats - done
        populations = (self.weights[:, None, None] * state).sum(axis=0)[: self.size].reshape(-1, 2)
        return *self.read_out(populations, bits), clock * DT

    def read_out(self, populations, bits):
        """Return the values of the classical bits, and their probabilities. |2⟩ reads as |1⟩."""
        outcomes = {}
        for levels, population in np.ndenumerate(populations):
            ones = [1 - self.readout[1] if level else self.readout[0] for level in levels]
            ones[0] += self.readout_crosstalk * levels[1] * (1 - ones[0])
            for read in product((0, 1), (0, 1)):
                first, second = (p if one else 1 - p for p, one in zip(ones, read, strict=True))
                value = sum(read[qubit] << bit for qubit, bit in bits.items())
                outcomes[value] = outcomes.get(value, 0.0) + max(population, 0.0) * first * second
        probabilities = np.array(list(outcomes.values()))
        return list(outcomes), probabilities / probabilities.sum()

    def evolve_probe(self, lane, memory):
        """Return the probe's unitary with the ancilla in |0⟩ and no noise, and the memory left."""
        pieces, memory = self.follow(0, lane, memory)
        unitary = np.eye(self.levels[0])
        for ticks, what in pieces:
            if ticks:
                hamiltonian = self.hamiltonian((what, Doing()))[::2, ::2]
                unitary = expm(-1j * hamiltonian * ticks * DT) @ unitary
            elif what == "spoil":
                unitary = self.lift(0, _rotate(self.gate_error), 1)[::2, ::2] @ unitary
        return unitary, memory

    def find_gate_error(self):
        """Return β of an isolated use of the faulty gate, as `RoughTruth` defines it."""
        return self.compare_with_ideal(self.isolate(self.faulty_gate))

    def find_error_against_sx(self):
        """Return the same with the axis of an isolated `sx` as the x axis, as circuits do."""
        (_, above), (below, _) = self.isolate("sx")
        turn = _rotate((0, 0, np.angle(below / above) / 4))
        return self.compare_with_ideal(turn.conj().T @ self.isolate(self.faulty_gate) @ turn)

    def isolate(self, gate):
        wait = ("delay", self.lag + PULSE, 0.0)
        real, _ = self.evolve_probe([(gate, PULSE, 0.0), wait], Memory())
        free, _ = self.evolve_probe([wait], Memory())
        return polar((free.conj().T @ real)[:2, :2])[0]

    def find_train_error(self):
        """Return β of one use in the middle of a back-to-back train."""
        memory = Memory()
        for _ in range(self.lag // PULSE + 3):
            real, memory = self.evolve_probe([(self.faulty_gate, PULSE, 0.0)], memory)
        phases, states = np.linalg.eig(real)
        kept = np.argsort(np.linalg.norm(states[:2], axis=0))[-2:]
        states = polar(states[:2, kept])[0]
        return self.compare_with_ideal(states * phases[kept] @ states.conj().T)

    def compare_with_ideal(self, real):
        error = _rotate((-ANGLES[self.faulty_gate] / 2, 0, 0)) @ real
        error = error * np.exp(-1j * np.angle(np.trace(error)))
        return np.einsum("aij,ji->a", SIGMA[1:], 1j * logm(error)).real / 2


@cache
def _make_basis(size):
    """Return orthonormal Hermitian matrices, flattened into columns, with the populations first."""
    units = np.eye(size**2).reshape(size, size, -1)
    columns = [units[i, i] for i in range(size)]
    for i, j in zip(*np.triu_indices(size, 1), strict=True):
        columns += [(units[i, j] + units[j, i]) / 2**0.5, 1j * (units[i, j] - units[j, i]) / 2**0.5]
    return np.transpose(columns)


def _rotate(beta):
    return expm(-1j * np.tensordot(np.asarray(beta, dtype=float), SIGMA[1:], 1))


def _list_nodes(rms, count):
    """Return the Gauss–Hermite values and weights that stand for a normal distribution."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count if rms else 1)
    return list(zip(nodes * rms, weights, strict=True))


def _list_bits(number):
    return [bit for bit in range(number.bit_length()) if number >> bit & 1]


def _wrap(angle):
    """Return an angle, rounded so that a closed frame is seen to be one."""
    return round((angle + 1) % (2 * np.pi) - 1, 11) + 0.0


def _split(circuit, margin=48, longest=64):
    """Return [(instructions, how often in a row)]. The probe alone needs no barriers for that."""
    data, size = circuit.data, len(circuit.data)
    blocks = find_repeats(data)
    if len(blocks) > 1 or size <= 2 * (margin + longest):
        return blocks
    steps = [(step.name, step.qubits, step.params) for step in data[: margin + 2 * longest]]
    for period in range(1, longest + 1):
        if steps[margin + period :] == steps[margin:-period]:
            repeats, unit = (size - 2 * margin) // period, steps[margin : margin + period]
            tail = data[margin + repeats * period :]
            ancilla = any(
                step.name not in ("barrier", "measure") and step.qubits != (circuit.qubits[0],)
                for step in (*data[: margin + period], *tail)
            )
            starts = margin + period * np.linspace(0, repeats - 1, 13).astype(int)
            samples = (data[start : start + period] for start in starts.tolist())
            if not ancilla and all(
                [(s.name, s.qubits, s.params) for s in x] == unit for x in samples
            ):
                return [(data[:margin], 1), (data[margin : margin + period], repeats), (tail, 1)]
    return blocks
