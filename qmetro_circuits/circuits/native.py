"""A pair of qubits on a target: its native gates, their durations, and its time grid."""

import math
from collections.abc import Iterable

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Barrier, Delay, Instruction, Measure, Parameter, library
from qiskit.circuit.library import CXGate, RGate, RZGate, SXGate, XGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionProperties, Target

from qmetro_circuits.circuits import target as targets
from qmetro_circuits.errors import InputError

PROBE, ANCILLA = 0, 1
#: An instruction, and the members of the pair that it acts on.
Step = tuple[Instruction, tuple[int, ...]]
#: Keeps a transpiler from merging two pulses on the probe, and makes neither qubit wait.
FENCE: Step = (Barrier(1), (PROBE,))
STANDARD_GATES = library.get_standard_gate_name_mapping()
#: The seconds of a pulse where no target states them. IBM's time grids all divide it.
TYPICAL_PULSE = 32e-9
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_ANGLE = Parameter("angle")


def make_ideal_target(
    qubits: tuple[int, int] = (0, 1),
    *,
    pulses: Iterable[str] = ("sx", "x"),
    entangler: str = "cx",
    directions: Iterable[tuple[int, int]] | None = None,
) -> Target:
    """Return the target of a simulator that has none. Its durations only size the delays.

    It has `pulses` beside a virtual `rz`. Its `entangler` works in the given `directions`, by
    default only from the first of `qubits` to the second.
    """
    target = Target(num_qubits=max(qubits) + 1)
    each = [(qubit,) for qubit in qubits]
    for name, places, duration in (
        ("rz", each, 0.0),
        *((pulse, each, TYPICAL_PULSE) for pulse in pulses),
        (entangler, directions or [qubits], 96e-9),
    ):
        properties = {place: InstructionProperties(duration) for place in places}
        target.add_instruction(STANDARD_GATES[name], properties)
    target.add_instruction(Measure(), dict.fromkeys(each))
    target.add_instruction(Delay(Parameter("t")), dict.fromkeys(each))
    return target


def time_instruction(operation: Instruction, qubits: tuple[int, ...], target: Target) -> float:
    """Return the seconds that an instruction takes on `qubits`, or 0 if that is not known."""
    if operation.name == "delay":
        return operation.params[0] * _SECONDS.get(operation.unit, target.dt or 0.0)
    return targets.read_instruction(target, operation.name, qubits)[0] or 0.0


class Pair:
    """Writes gates for the probe and the ancilla in the instructions that the target has.

    `qubits` are the device's (probe, ancilla). A `Step` names them `PROBE` and `ANCILLA`.

    >>> pair = Pair(make_ideal_target(), (0, 1))
    >>> [gate.name for gate, _ in pair.rotate((0.1, 0.2, 0.3))]
    ['rz', 'sx', 'rz', 'sx', 'rz']
    """

    def __init__(self, target: Target, qubits: tuple[int, int]) -> None:
        self.target, self.qubits = target, qubits
        self.can_wait = self.supports("delay", (PROBE,)) and self.supports("delay", (ANCILLA,))
        self._grid = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
        self._shortest = self._grid * math.ceil(target.min_length / self._grid)
        #: The step, in seconds, of the delays that the target can run; 0 if any will do.
        self.time_step: float = self._shortest * (target.dt or 0.0)
        self._link = targets.choose_link(target, qubits)
        self._translations: dict[tuple, list[Step]] = {}

    def supports(self, name: str, members: tuple[int, ...]) -> bool:
        """Say whether the target has this instruction on these members of the pair."""
        return bool(self.target.instruction_supported(name, self._place(members)))

    def write(self, gate: Instruction, member: int) -> list[Step]:
        """Return a one-qubit gate: as it is if it is native, or else translated on its own."""
        if gate.name == "delay":
            return [(self._put_on_grid(gate), (member,))]
        if self.supports(gate.name, (member,)):
            # `rz` is the commonest by far, and a job's own check covers it.
            return [(gate, (member,))] if gate.name == "rz" else self._check([(gate, (member,))])
        if gate.name == "x" and self.supports("sx", (member,)):
            return [(SXGate(), (member,))] * 2
        if gate.name == "rz" and self._has_only_r(member):
            return self.rotate((0.0, gate.params[0], 0.0), member)
        if gate.name != "rz":
            key = (gate.name, member) if gate.name in ("sx", "x") else None
            return self._translate([(gate, (member,))], key)
        # Translated once with a free angle, so that every angle gets the same pulses.
        steps = self._translate([(RZGate(_ANGLE), (member,))], ("rz", member))
        return [(_bind(operation, gate.params[0]), members) for operation, members in steps]

    def rotate(self, euler: tuple[float, float, float], member: int = PROBE) -> list[Step]:
        """Return Rz(φ) Ry(θ) Rz(λ) in two pulses, whatever the angles: rz sx rz sx rz, or r r."""
        theta, phi, lam = euler
        if self._has_only_r(member):
            # Two π pulses about axes a and b make Rz(2(a − b)). The first absorbs Ry(θ).
            axis = math.pi / 2 - lam
            pulses = RGate(theta - math.pi, axis), RGate(math.pi, axis + (phi + lam) / 2)
            return [(pulse, (member,)) for pulse in pulses]
        gates = (RZGate(lam), SXGate(), RZGate(theta + math.pi), SXGate(), RZGate(phi + math.pi))
        return [step for gate in gates for step in self.write(gate, member)]

    def echo(self, negative: bool) -> list[Step]:
        """Return X or −X on the ancilla. Their over-rotations cancel."""
        if self._has_only_r(ANCILLA):
            return [(RGate(math.pi, math.pi * negative), (ANCILLA,))]
        gates = [RZGate(math.pi), XGate(), RZGate(-math.pi)] if negative else [XGate()]
        return [step for gate in gates for step in self.write(gate, ANCILLA)]

    def entangle(self, undo: bool) -> list[Step]:
        """Return h then cx, which make a Bell pair, or the reverse, which measure one."""
        quarter = (RZGate(math.pi / 2), (PROBE,))
        steps = [quarter, (SXGate(), (PROBE,)), quarter, (CXGate(), (PROBE, ANCILLA))]
        steps = steps[::-1] if undo else steps
        if all(self._may_use(gate.name, members) for gate, members in steps):
            return steps
        return self._translate(steps, ("bell", undo))

    def wait(self, seconds: float, member: int) -> list[Step]:
        """Return a delay, rounded to the target's grid, or nothing if it would be too short."""
        if not self.can_wait or seconds <= 0:
            return []
        if not self.target.dt:
            return [(Delay(seconds, "s"), (member,))]
        ticks = self._grid * int(seconds / self.target.dt / self._grid + 1e-6)
        return [(Delay(ticks, "dt"), (member,))] if ticks >= self.target.min_length else []

    def time(self, steps: Iterable[Step]) -> float:
        """Return the summed duration of `steps`, in seconds. An unknown duration counts as 0."""
        return sum((time_instruction(op, self._place(on), self.target) for op, on in steps), 0.0)

    def _has_only_r(self, member: int) -> bool:
        return self.supports("r", (member,)) and not self.supports("rz", (member,))

    def _put_on_grid(self, delay: Delay) -> Delay:
        """Return a user's delay in units of dt. On its way to IBM, any other unit is dropped."""
        dt = self.target.dt
        if not dt:
            return delay
        exact = delay.params[0] * _SECONDS.get(delay.unit, dt) / dt
        ticks = self._grid * round(exact / self._grid)
        if abs(exact - ticks) > 1e-6 * exact or 0 < ticks < self.target.min_length:
            raise InputError(
                f"The gate's delay of {delay.params[0]:g} {delay.unit} is off the device's time "
                f"grid; give a multiple of {self._grid} dt ({self._grid * dt * 1e9:.8g} "
                f"ns), such as {max(ticks, self._shortest)} dt."
            )
        return Delay(ticks, "dt")

    def _place(self, members: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(self.qubits[member] for member in members)

    def _may_use(self, name: str, members: tuple[int, ...]) -> bool:
        """Say whether an instruction works, and if it acts on both qubits, is their link."""
        is_other = len(members) == 2 and not (self._link and self._link.name == name)
        is_broken = targets.is_broken(self.target, name, self._place(members))
        return self.supports(name, members) and not (is_other or is_broken)

    def _check(self, steps: list[Step]) -> list[Step]:
        """Return native steps, unless the target does not take one of their angles."""
        for operation, members in steps:
            if not targets.takes_angles(self.target, operation, place := self._place(members)):
                raise InputError(
                    f"The backend cannot run these circuits on qubits {self.qubits}: "
                    f"{targets.explain_refusal(self.target, operation, place)}. Measure a gate "
                    "that it has, or choose another backend."
                )
        return steps

    def _narrow_target(self) -> tuple[Target, dict[str, Instruction]]:
        """Return a target of the pair alone, since the transpiler is slow on a whole device.

        The transpiler gives a gate any angle, whatever the target says. So a pulse of a fixed angle
        is offered only as the `sx` or `x` that it equals, and is returned under that name.
        """
        local, stand_ins = Target(num_qubits=2), dict[str, Instruction]()
        for name in sorted(self.target.operation_names & STANDARD_GATES.keys()):
            operation = self.target.operation_from_name(name)
            places = [m for m in ((0,), (1,), (0, 1), (1, 0)) if self._may_use(name, m)]
            if not places or isinstance(operation, type):
                continue
            if operation.num_qubits > 1 or not targets.read_fixed_angles(self.target, name):
                local.add_instruction(operation, dict.fromkeys(places), name=name)
                continue
            for pulse in (SXGate(), XGate()):
                is_new = pulse.name not in {*self.target.operation_names, *stand_ins}
                if is_new and Operator(operation).equiv(pulse):
                    local.add_instruction(pulse, dict.fromkeys(places))
                    stand_ins[pulse.name] = operation
        return local, stand_ins

    def _translate(self, steps: list[Step], key: tuple | None) -> list[Step]:
        if key in self._translations:
            return self._translations[key]
        local, stand_ins = self._narrow_target()
        circuit = QuantumCircuit(2)
        for operation, members in steps:
            circuit.append(operation, members)
        try:
            circuit = transpile(
                circuit, target=local, optimization_level=1, initial_layout=[0, 1], num_processes=1
            )
        except QiskitError:
            raise InputError(
                f"The gate {steps[-1][0].name!r} cannot be written in the gates of qubits "
                f"{self.qubits}; choose other qubits or another backend."
            ) from None
        placed = ((e, tuple(circuit.find_bit(q).index for q in e.qubits)) for e in circuit.data)
        found = self._check([(stand_ins.get(e.name, e.operation), on) for e, on in placed])
        if key is not None:
            self._translations[key] = found
        return found


def _bind(operation: Instruction, angle: float) -> Instruction:
    if not operation.is_parameterized():
        return operation
    values = [
        float(value.bind({_ANGLE: angle})) if getattr(value, "parameters", None) else value
        for value in operation.params
    ]
    return operation.base_class(*values)
