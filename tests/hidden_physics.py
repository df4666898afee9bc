"""What the hidden device does to a circuit during one job. It shares no code with the package.

States are vectors of the sixteen Pauli expectation values and channels are real matrices on them,
with the probe's Pauli as the major index. A leading axis runs over the detunings that a shot may
find. All is seen from the circuit's frame, in which a virtual `rz` turns the fields.
"""

from functools import cache, lru_cache, reduce
from itertools import product

import numpy as np
from qiskit.circuit.library import CXGate, CZGate, ECRGate
from qiskit.exceptions import QiskitError
from scipy.linalg import expm, logm

DT = 0.5e-9
ALIGNMENT = 16
#: Durations in units of DT: 32 ns, 80 ns and 1.2 µs.
PULSE, ENTANGLER, MEASURE = 64, 160, 2400
ENTANGLERS = {"cz": CZGate, "cx": CXGate, "ecr": ECRGate}

_SIGMA = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAIRS = np.array([np.kron(a, b) for a, b in product(_SIGMA, _SIGMA)])
_ONE = np.eye(4)
#: Repeats are looked for this many instructions from a circuit's ends, with up to this period.
_MARGIN, _PERIOD, _SAMPLES = 48, 64, 12


def _dot_sigma(vector):
    return np.tensordot(np.asarray(vector, dtype=float), _SIGMA[1:], 1)


def _channel(unitary):
    """Return the matrix of ρ → UρU†."""
    basis = _SIGMA if len(unitary) == 2 else _PAIRS
    return np.einsum("aij,bji->ab", basis, unitary @ basis @ unitary.conj().T).real / len(unitary)


def _generator(hamiltonian):
    """Return the matrix of ρ → −i[H, ρ]."""
    basis = _SIGMA if len(hamiltonian) == 2 else _PAIRS
    change = -1j * (hamiltonian @ basis - basis @ hamiltonian)
    return np.einsum("aij,bji->ab", basis, change).real / len(hamiltonian)


def _both(probe, ancilla):
    joint = probe[..., :, None, :, None] * ancilla[..., None, :, None, :]
    return joint.reshape(*joint.shape[:-4], 16, 16)


def _top_up(relaxation, error):
    """Return the depolarizing channel that brings a gate's average infidelity up to `error`."""
    size = len(relaxation)
    trace = size * (1 - error * (size**0.5 + 1) / size**0.5)
    shrink = min(1.0, (trace - 1) / (np.trace(relaxation) - 1))
    return np.diag([1.0] + [shrink] * (size - 1))


def _turn(angle):
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])


def _list_lines(parity_hz, quasi_static_hz):
    """Return the detunings that a shot may find, and their probabilities."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21 if quasi_static_hz else 1)
    sides = [-parity_hz, parity_hz] if parity_hz else [0.0]
    weights = np.tile(weights, len(sides))
    return np.add.outer(sides, nodes * quasi_static_hz).ravel(), weights / weights.sum()


class Physics:
    """Executes circuits. Between barriers and two-qubit gates, each qubit has a lane of steps."""

    def __init__(self, *, t1, t2, readout, pulse_error, **faults):
        vars(self).update(faults)
        self.relax = relax = np.zeros((4, 4))
        relax[1, 1] = relax[2, 2] = -1 / t2 if t2 else -0.5 / t1 if t1 else 0
        relax[3, 0], relax[3, 3] = (1 / t1, -1 / t1) if t1 else (0, 0)
        lines, self.weights = _list_lines(self.parity_hz, self.quasi_static_hz)
        self.precession = [_generator(_dot_sigma(field)) for field in self.fields]
        spread = np.multiply.outer(np.pi * lines, _generator(_SIGMA[3]))
        self.precession[0] = self.precession[0] + spread
        self.framed = [self.virtual_rz and any(field[:2]) for field in self.fields]
        self.coupled = _generator(np.diag(self.coupling)) if self.coupling.any() else None
        self.depolarize = _top_up(expm(relax * PULSE * DT), pulse_error)
        self.spoil = _channel(expm(-1j * _dot_sigma(self.gate_error)))
        self.drives = {key: _generator(_dot_sigma(turn) / 2) for key, turn in self.turns.items()}
        self.entanglers = self.make_entanglers()
        # The probability of reading 0 or 1, from the expectation values of I and Z.
        confusion = np.array([[1 - readout[0], readout[1]], [readout[0], 1 - readout[1]]])
        self.reading = confusion @ np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
        for name in ("stretch", "alone", "together", "list_pieces"):
            setattr(self, name, lru_cache(maxsize=2048)(getattr(self, name)))
        self.kick = cache(self.kick)

    def make_entanglers(self):
        error = np.zeros((4, 4), dtype=complex)
        for (first, second), angle in self.two_qubit_error.items():
            error += angle / 2 * _PAIRS[4 * "IXYZ".index(first) + "IXYZ".index(second)]
        decay = _both(*[expm(self.relax * ENTANGLER * DT)] * 2)
        noise = decay @ _top_up(decay, self.entangler_error) @ _channel(expm(-1j * error))
        # Qiskit's matrices have a gate's second qubit as the major index.
        backward = ENTANGLERS[self.links[0][0]]().to_matrix()
        forward = backward[np.ix_([0, 2, 1, 3], [0, 2, 1, 3])]
        return {link: noise @ _channel(backward if link[1] else forward) for link in self.links}

    def find_gate_error(self):
        """Return β of real = ideal · exp(−iβ·σ) for the faulty gate, with the ancilla in |0⟩."""
        field = np.add(self.fields[0], (0, 0, (self.coupling[0] - self.coupling[2]) / 2))
        turn = np.divide(self.turns[0, self.faulty_gate], 2)
        real = expm(-1j * _dot_sigma(turn + field * PULSE * DT * self.field_in_pulses))
        undo = expm(1j * _SIGMA[1] * np.pi / (2 if self.faulty_gate == "x" else 4))
        error = 1j * logm(undo @ real @ expm(-1j * _dot_sigma(self.gate_error)))
        return np.einsum("aij,ji->a", _SIGMA[1:], error).real / 2

    def execute(self, circuit):
        """Return the values of the classical bits, their probabilities, and the seconds taken."""
        if circuit.num_qubits > 2 or circuit.parameters:
            raise QiskitError("The device has two qubits and takes no unbound parameters.")
        state = np.kron([1.0, 0, 0, 1], [1.0, 0, 0, 1])[:, None]
        bits, clock, frames = {}, MEASURE, (0.0, 0.0)
        for instructions, repeats in find_repeats(circuit.data):
            stretches = self.read(circuit, instructions, bits)
            while repeats:
                channels, start, ticks = [], frames, 0
                for lanes, link in stretches:
                    channel, duration, frames = self.stretch(lanes, link, frames)
                    channels.append(channel)
                    ticks += duration
                # A stretch that leaves the frames as it found them does the same every time.
                done = repeats if frames == start else 1
                if done > 1:
                    whole = reduce(lambda first, then: then @ first, channels)
                    channels = [np.linalg.matrix_power(whole, done)]
                for channel in channels:
                    state = channel @ state
                clock, repeats = clock + done * ticks, repeats - done
        state = (self.weights @ state[..., 0]).reshape(4, 4)
        joint = self.reading @ state @ self.reading.T
        outcomes = {}
        for read in product((0, 1), (0, 1)):
            value = sum(read[qubit] << bit for qubit, bit in bits.items())
            outcomes[value] = outcomes.get(value, 0.0) + max(joint[read], 0.0)
        probabilities = np.array(list(outcomes.values()))
        return list(outcomes), probabilities / probabilities.sum(), clock * DT

    def read(self, circuit, instructions, bits):
        """Return (lanes, the two-qubit gate that ends them) for each stretch, and fill `bits`."""
        probe, stretches, lanes = circuit.qubits[0], [], ([], [])
        for instruction in instructions:
            name, qubits = instruction.name, instruction.qubits
            qubit = 0 if qubits[0] == probe else 1
            if len(qubits) == 2:
                link = None if name == "barrier" else (name, qubit)
                if link and (bits or link not in self.entanglers):
                    raise QiskitError(f"The device cannot run {name} from qubit {qubit} here.")
                stretches.append(((tuple(lanes[0]), tuple(lanes[1])), link))
                lanes = ([], [])
            elif name == "barrier" or (name == "delay" and qubit in bits):
                continue
            elif qubit in bits:
                raise QiskitError(f"The device cannot run {name} after a measurement.")
            elif name == "rz":
                lanes[qubit].append((name, 0, float(instruction.params[0])))
            elif name in ("sx", "x"):
                lanes[qubit].append((name, PULSE, 0.0))
            elif name == "delay":
                lanes[qubit].append((name, _ticks(instruction.operation), 0.0))
            elif name == "measure":
                bits[qubit] = circuit.find_bit(instruction.clbits[0]).index
            else:
                raise QiskitError(f"The device has no instruction {name}.")
        return [*stretches, ((tuple(lanes[0]), tuple(lanes[1])), None)]

    def stretch(self, lanes, link, frames):
        """Return the channel, duration and last frames of two lanes. The shorter waits first."""
        lengths = [sum(step[1] for step in lane) for lane in lanes]
        duration, pieces, frames = max(lengths), ([], []), list(frames)
        for qubit, lane in enumerate(lanes):
            for name, ticks, angle in [("delay", duration - lengths[qubit], 0.0), *lane]:
                frames[qubit] += angle * self.framed[qubit]
                frame = _wrap(frames[qubit])
                pieces[qubit].extend(self.list_pieces(qubit, name, ticks, angle, frame))
        if self.coupled is None:
            channel = _both(*(self.follow(qubit, pieces[qubit]) for qubit in (0, 1)))
        else:
            channel = self.interleave(pieces)
        if link:
            channel, duration = self.entanglers[link] @ channel, duration + ENTANGLER
        return channel, duration, tuple(map(_wrap, frames))

    def list_pieces(self, qubit, name, ticks, angle, frame):
        """Return an instruction as (0, a kick's channel) and (ticks, (drive, field's frame))."""
        if name == "rz":
            return [(0, _turn(angle))]
        if name == "delay":
            return [(ticks, (None, frame))] if ticks else []
        if not self.field_in_pulses:
            half = (ticks // 2, (None, None))
            return [half, (0, self.kick(qubit, name)), half]
        spoiled = [(0, self.spoil)] if (qubit, name) == (0, self.faulty_gate) else []
        return [*spoiled, (ticks, (name, frame)), (0, self.depolarize)]

    def kick(self, qubit, name):
        channel = self.depolarize @ expm(self.drives[qubit, name])
        return channel @ self.spoil if (qubit, name) == (0, self.faulty_gate) else channel

    def rate(self, qubit, drive, frame):
        rate = self.relax + (self.drives[qubit, drive] / (PULSE * DT) if drive else 0)
        turned = _turn(frame or 0.0) @ self.precession[qubit] @ _turn(frame or 0.0).T
        return rate + turned * (frame is not None)

    def alone(self, qubit, ticks, doing):
        return expm(self.rate(qubit, *doing) * ticks * DT)

    def together(self, ticks, probe, ancilla):
        rate = _both(self.rate(0, *probe), _ONE) + _both(_ONE, self.rate(1, *ancilla))
        return expm((rate + self.coupled) * ticks * DT)

    def follow(self, qubit, pieces):
        channel = _ONE if qubit else np.broadcast_to(_ONE, (len(self.weights), 4, 4))
        for ticks, what in pieces:
            channel = (self.alone(qubit, ticks, what) if ticks else what) @ channel
        return channel

    def interleave(self, pieces):
        """Return the channel of two lanes of equal length under ZZ, taken in time order."""
        channel = np.broadcast_to(np.eye(16), (len(self.weights), 16, 16))
        queues = [lane[::-1] for lane in pieces]
        while any(queues):
            kicks = [_ONE, _ONE]
            for qubit, queue in enumerate(queues):
                while queue and not queue[-1][0]:
                    kicks[qubit] = queue.pop()[1] @ kicks[qubit]
            channel = _both(*kicks) @ channel
            if all(queues):
                now = [queue.pop() for queue in queues]
                ticks = min(now[0][0], now[1][0])
                channel = self.together(ticks, now[0][1], now[1][1]) @ channel
                for queue, (length, doing) in zip(queues, now, strict=True):
                    if length > ticks:
                        queue.append((length - ticks, doing))
        return channel


def _wrap(angle):
    """Return a frame's angle, rounded so that a closed frame is seen to be one."""
    return round((angle + 1) % (2 * np.pi) - 1, 11) + 0.0 if angle else 0.0


def find_repeats(data):
    """Return a circuit's instructions as [(instructions, how often in a row)], cut at barriers.

    Reading every instruction would take most of a run's time, so `_SAMPLES` repeats are compared.
    """

    def describe(start, count):
        return [(step.name, step.qubits, step.params) for step in data[start : start + count]]

    size = len(data)
    opening = describe(_MARGIN, 2 * _PERIOD) if size > 2 * (_MARGIN + _PERIOD) else []
    cuts = [i + 1 for i, step in enumerate(opening) if step[0] == "barrier" and len(step[1]) == 2]
    for cut in cuts[1:]:
        unit, start = opening[cuts[0] : cut], _MARGIN + cuts[0]
        period = len(unit)
        repeats = (size - _MARGIN - start) // period
        chosen = {round(k * (repeats - 1) / _SAMPLES) for k in range(_SAMPLES + 1)}
        if repeats > 1 and all(describe(start + k * period, period) == unit for k in chosen | {1}):
            end = start + repeats * period
            return [(data[:start], 1), (data[start : start + period], repeats), (data[end:], 1)]
    return [(data[:], 1)]


def _ticks(delay):
    """Return a delay's length in units of DT, and refuse one that is off the grid."""
    scale = {"dt": DT, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}[delay.unit]
    steps = delay.duration * scale / DT / ALIGNMENT
    if abs(steps - round(steps)) > 1e-6:
        raise QiskitError(f"A delay of {delay.duration} {delay.unit} is off the device's grid.")
    return round(steps) * ALIGNMENT
