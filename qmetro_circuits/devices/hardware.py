"""A pair of qubits on a real device: from plans to the circuits and the cost of their jobs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from qiskit import QuantumCircuit

from qmetro_circuits.circuits import calibration, slicing
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.devices.cost import job_seconds, merge_alike
from qmetro_circuits.devices.device import Device
from qmetro_circuits.errors import BackendError, InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Plan


@dataclass(frozen=True)
class Hardware:
    """The device, what is measured on it, and what the run folder keeps of both."""

    device: Device
    unknown: Unknown
    apparatus: Apparatus
    description: Mapping[str, Any]

    @classmethod
    def calibrate(
        cls, device: Device, unknown: Unknown, bound: float, qubits: tuple[int, int] | None
    ) -> Self:
        """Choose the pair for a new run from today's calibration, unless `qubits` gives it."""
        target = device.target
        pair = calibration.choose_pair(device.backend, unknown, qubits)
        record = calibration.record_calibration(device.backend, pair)
        compiler = Compiler(unknown, target, pair)
        return cls(
            device,
            unknown,
            slicing.describe_device(compiler, bound, record, real=True),
            {"name": device.name, **device.describe(), "qubits": list(pair), "calibration": record},
        )

    def prepare(self, plan: Plan) -> tuple[list[QuantumCircuit], int, float]:
        """Return the circuits of `plan`, the shots of each, and the job's expected QPU seconds.

        Raises `BackendError` if the device would not accept that job.
        """
        target = self.device.target
        probe, ancilla = self.description["qubits"]
        try:
            calibration.choose_pair(self.device.backend, self.unknown, (probe, ancilla))
        except InputError:
            raise BackendError(
                f"Qubits {probe} and {ancilla} of {self.device.name} no longer work as a pair, so "
                "nothing was submitted. Wait for its next calibration, or start a new run."
            ) from None
        compiler = Compiler(self.unknown, target, (probe, ancilla))
        circuits, merged = compiler.compile(plan), merge_alike(plan)
        (shots,) = {setting.shots for setting in plan.settings}
        self.device.check_circuits(circuits, shots)
        each, delay = [s.shots for s in merged.settings], self.device.repetition_delay
        return circuits, shots, job_seconds(compiler.compile(merged), each, target, delay)
