"""The measurement of a device in progress: its folder, its jobs, and the model that they give."""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import islice
from typing import Self

import numpy as np
from qiskit.transpiler import Target

from qmetro_circuits.characterization import dry_run, experiments, jobs
from qmetro_circuits.characterization.experiments import Series
from qmetro_circuits.characterization.model import DeviceModel, name_place, open_model, read_header
from qmetro_circuits.characterization.record import ModelHeader, ModelRecord, Place
from qmetro_circuits.circuits.calibration import rebuild_target
from qmetro_circuits.circuits.pairs import find_faults
from qmetro_circuits.circuits.parts import Blueprint
from qmetro_circuits.devices.device import Device, Workload
from qmetro_circuits.devices.ibm.limits import MAX_EXECUTIONS
from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS
from qmetro_circuits.progress import show_progress
from qmetro_circuits.source import derive_seed
from qmetro_circuits.stats import Estimate
from qmetro_circuits.storage import PathLike
from qmetro_circuits.surveys.jobs import (
    ChipJobs,
    JobCounts,
    JobPlan,
    name_counts_file,
    read_counts,
    spell,
)
from qmetro_circuits.workflow.folder import MODEL, MODEL_HEADER, Folder
from qmetro_circuits.workflow.saved import announce

#: With fewer shots of each circuit, one length of a schedule does not lock the next.
_FEWEST_SHOTS = 30
#: The pilot job's share of the seconds for shots.
_PILOT_SHARE = 0.08
_CZ_PHASES = {"cz_zi": (0.5, 0.5, 0, 0), "cz_iz": (0, 0, 0.5, 0.5), "cz_zz": (0.25, -0.25) * 2}
_LOST = {"decay": "T1 and readout", "ramsey": "detuning and T2", "pulses": "pulses", "echo": "ZZ"}


class ModelPlan(JobPlan):
    """A job as layers of experiments."""

    layers: list[list[Series]]

    @property
    def sizes(self) -> list[tuple[int, int]]:
        return [(len(layer[0].settings), len(layer)) for layer in self.layers]


class ModelCounts(JobCounts):
    """One job's counts, for each series of its `plan`."""

    plan: ModelPlan
    counts: list[str]


class Characterization(ChipJobs[ModelCounts, DeviceModel]):
    """A pilot job, unless earlier figures stand in for it, and the job that gives the model."""

    def __init__(self, header: ModelHeader) -> None:
        super().__init__(header)
        self.header = header
        self._fits: dict[int, ModelRecord] = {0: header.device.change(measured=header.start or ())}
        self._circuits: list[Blueprint] = []  # Those of the latest plan, which take long to write.

    def write_headers(self, folder: Folder) -> None:
        folder.write(MODEL_HEADER, self.header)

    @classmethod
    def reopen(cls, path: PathLike) -> Self:
        """Lock the folder, and read its counts."""
        with (folder := Folder(path)).taking_over():
            state = cls(read_header(path))
            state.folder = folder
            while (folder.path / name_counts_file(number := state.ask())).exists():
                state.rounds.append(read_counts(folder.path, state.header, number, ModelCounts))
        return state

    @property
    def done(self) -> bool:
        return len(self.rounds) >= self.header.jobs

    def record(self, measured: ModelCounts) -> DeviceModel:
        self.save(measured)
        self.rounds.append(measured)
        return self.result()

    def result(self, *warnings: str) -> DeviceModel:
        announce(warnings)
        if not self.done:
            return DeviceModel(self.header.describe_unfinished(self.spent))
        if self.folder and not (self.folder.path / MODEL).exists():
            self.folder.write(MODEL, self._fit())
        return open_model(self.folder.path) if self.folder else DeviceModel(self._fit())

    def plan(self, number: int, seconds: float, target: Target, qubits: list[int]) -> ModelPlan:
        """Return a job, given the `seconds` that are left for its shots and for any later job."""
        pilot = number < self.header.jobs
        layers = jobs.design(self._fit(), qubits, target, pilot=pilot)
        self._circuits, each = jobs.write_job(layers, target, number)
        each += (size := len(self._circuits)) * self.header.device.calibration.shot_delay
        share = _PILOT_SHARE if pilot else 1
        shots = max(int(min(share * seconds / each, MAX_EXECUTIONS / size)), _FEWEST_SHOTS)
        seconds = JOB_OVERHEAD_SECONDS + shots * each
        return ModelPlan(round=number, layers=layers, shots=shots, seconds=seconds)

    def measure(self, number: int, seed: int) -> ModelCounts | None:
        if not self.connection:
            return self._simulate(number, np.random.default_rng(derive_seed(seed, number)))
        self._circuits = []
        if (sent := self.send(ModelPlan, self._pack, self._build)) is None:
            return None
        plan, counts, job = sent
        return ModelCounts(
            run=self.id, plan=plan, counts=counts, seconds=job.seconds, job=job.model_dump()
        )

    def _pack(self, device: Device, left: float, room: float) -> ModelPlan | None:
        faults = find_faults(device.backend, device.target.num_qubits)
        if not (qubits := [qubit for qubit in self.header.qubits if qubit not in faults]):
            return None
        plan = self.plan(self.ask(), min(left - JOB_OVERHEAD_SECONDS, room), device.target, qubits)
        return plan if plan.seconds <= left else None

    def _build(self, device: Device, plan: ModelPlan) -> Workload:
        circuits = self._circuits or jobs.write_job(plan.layers, device.target, plan.round)[0]
        circuits = [replace(circuit, shots=plan.shots) for circuit in circuits]
        device.check_circuits(circuits, plan.shots)
        return Workload(circuits, plan.shots, plan.seconds)

    def _simulate(self, number: int, random: np.random.Generator) -> ModelCounts:
        truth, counts = self.header.device.change(measured=self.header.planted), []
        left = self.qpu_budget - self.spent - JOB_OVERHEAD_SECONDS
        target = rebuild_target(truth.calibration, compact=False)
        plan = self.plan(number, left, target, self.header.qubits)
        rows = (circuit.parts for circuit in self._circuits)
        with show_progress(0, len(self._circuits), f"Simulating job {number}") as advance:
            for size, _ in plan.sizes:
                for parts in zip(*islice(rows, size), strict=True):
                    counts.append(spell(dry_run.sample(truth, parts, plan.shots, random)))
                advance(size)
        return ModelCounts(run=self.id, plan=plan, counts=counts, seconds=plan.seconds)

    def _fit(self) -> ModelRecord:
        """Return the figures of the newest job alone, so that drift between jobs does no harm."""
        if (number := len(self.rounds)) not in self._fits:
            record = fit_job(self.header.device, self.rounds[-1], self.header.qubits)
            job = self.rounds[-1].job or {}
            when = job.get("ended") or job.get("received") or record.created
            self._fits[number] = record.change(created=when, qpu_seconds=self.spent)
        return self._fits[number]


def fit_job(device: ModelRecord, job: ModelCounts, qubits: list[int]) -> ModelRecord:
    """Return the `device` with all figures that fit, and with a note of each that does not."""
    found = defaultdict[Place, dict[str, Estimate]](dict)
    listed = [series for layer in job.plan.layers for series in layer]
    dead, notes = {*device.dead}, [*device.notes]
    dead.update((qubit,) for qubit in {*qubits} - {series.qubits[0] for series in listed})
    with show_progress(0, len(listed), f"Fitting job {job.plan.round}") as advance:
        for series, text in zip(listed, job.counts, strict=True):
            advance(1)
            place, probe = tuple(sorted({*series.qubits})), series.qubits[:1]
            if dead & {(qubit,) for qubit in place}:
                continue
            counts = np.array(text.split(), dtype=np.int64)
            figures = experiments.fit(series, counts, device.calibrated[probe], found[probe])
            if not isinstance(figures, str):
                found[series.qubits if "cz" in series.kind else place] |= figures
            elif figures == "no-contrast" and series.kind in ("decay", "cz0", "cz1"):
                dead.add(place)
            else:
                lost = _LOST.get(series.kind, "cz phases")
                notes.append(f"The fit of the {lost} of {name_place(place)} failed ({figures}).")
    for link in device.chip.couplings:
        # A probe turns by its own phase ± cz_zz, as its neighbour is in |0⟩ or in |1⟩.
        turns = [found[link[::way]].pop(name, None) for way in (1, -1) for name in ("cz0", "cz1")]
        if all(turns):
            values, sigmas = np.array(turns).T
            for name, row in _CZ_PHASES.items():
                found[link][name] = Estimate(float(values @ row), math.hypot(*sigmas * row))
    measured = [(name, at, *figure) for at, own in found.items() for name, figure in own.items()]
    return device.change(measured=measured, dead=sorted(dead), notes=[*dict.fromkeys(notes)])
