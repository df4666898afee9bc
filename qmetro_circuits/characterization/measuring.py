"""The measurement of a device in progress: its folder, its jobs, and the model that they give."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np
from pydantic import JsonValue
from qiskit.transpiler import Target

from qmetro_circuits.characterization import dry_run, experiments, jobs
from qmetro_circuits.characterization.experiments import Series
from qmetro_circuits.characterization.model import DeviceModel, name_place, open_model, read_header
from qmetro_circuits.characterization.record import ModelHeader, ModelRecord, Place
from qmetro_circuits.circuits.calibration import rebuild_target
from qmetro_circuits.circuits.pairs import find_faults
from qmetro_circuits.devices.device import Workload
from qmetro_circuits.devices.ibm.limits import MAX_EXECUTIONS
from qmetro_circuits.devices.jobs import Request
from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS
from qmetro_circuits.errors import RunFolderError
from qmetro_circuits.progress import show_progress
from qmetro_circuits.source import derive_seed
from qmetro_circuits.stats import Estimate
from qmetro_circuits.storage import PathLike, Record, read_record
from qmetro_circuits.surveys.records import name_counts_file
from qmetro_circuits.surveys.sources import explain_no_job, spell
from qmetro_circuits.workflow.folder import MODEL, MODEL_HEADER, Folder, name_plan_file
from qmetro_circuits.workflow.on_device import Connection
from qmetro_circuits.workflow.saved import announce
from qmetro_circuits.workflow.state import State

#: With fewer shots of each circuit, one length of a schedule does not lock the next.
_FEWEST_SHOTS = 30
#: The pilot job's share of the seconds for shots.
_PILOT_SHARE = 0.08
_CZ_PHASES = {"cz_zi": (0.5, 0.5, 0, 0), "cz_iz": (0, 0, 0.5, 0.5), "cz_zz": (0.25, -0.25) * 2}
_LOST = {"decay": "T1 and readout", "ramsey": "detuning and T2", "pulses": "pulses", "echo": "ZZ"}


class JobPlan(Record):
    """`plan-NNN.json`: layers of experiments, each circuit's `shots`, and the QPU `seconds`."""

    round: int
    layers: list[list[Series]]
    shots: int
    seconds: float

    def list_rows(self) -> list[slice]:
        """Return the places of each layer's circuits in the job."""
        ends = accumulate((len(layer[0].settings) for layer in self.layers), initial=0)
        return [slice(*both) for both in pairwise(ends)]


class JobCounts(Record):
    """`counts-NNN.json`: for each series of the `plan`, the four counts of each of its circuits."""

    run: str
    plan: JobPlan
    counts: list[str]
    seconds: float
    job: dict[str, JsonValue] | None = None


class Characterization(State[int, JobCounts, DeviceModel, DeviceModel]):
    """A pilot job, unless earlier figures stand in for it, and the job that gives the model."""

    def __init__(self, header: ModelHeader, folder: Folder | None = None) -> None:
        self.header, self.id, self.folder = header, header.id, folder
        self.problem, self.origin = header.problem, header.origin
        self.qpu_budget = header.qpu_budget
        self.rounds: list[JobCounts] = []
        self._fits: dict[int, ModelRecord] = {0: header.device.change(measured=header.start or ())}

    @classmethod
    def start(cls, header: ModelHeader, out: PathLike | None) -> Self:
        """Begin, in the folder `out` if one is given."""
        if folder := None if out is None else Folder(out):
            with folder.creating():
                folder.write(MODEL_HEADER, header)
        return cls(header, folder)

    @classmethod
    def reopen(cls, path: PathLike) -> Self:
        """Lock the folder, and read its counts."""
        with (folder := Folder(path)).taking_over():
            state = cls(read_header(path), folder)
            while (file := folder.path / name_counts_file(state.ask())).exists():
                counts = read_record(file, JobCounts, "a job's counts")
                if (counts.run, counts.plan.round) != (state.id, state.ask()):
                    raise RunFolderError(f"{file} is not job {state.ask()} of this measurement.")
                state.rounds.append(counts)
        return state

    @property
    def done(self) -> bool:
        return len(self.rounds) >= self.header.jobs

    @property
    def jobs(self) -> list[Mapping[str, object]]:
        return [counts.job for counts in self.rounds if counts.job]

    def ask(self) -> int:
        return len(self.rounds) + 1

    def record(self, measured: JobCounts) -> DeviceModel:
        if self.folder:
            self.folder.write(name_counts_file(measured.plan.round), measured)
        self.rounds.append(measured)
        return self.result()

    def result(self, *warnings: str) -> DeviceModel:
        announce(warnings, depth=3)
        if not self.done:
            return DeviceModel(self.header.describe_unfinished())
        if self.folder and not (self.folder.path / MODEL).exists():
            self.folder.write(MODEL, self._fit())
        return open_model(self.folder.path) if self.folder else DeviceModel(self._fit())

    def plan(
        self, number: int, seconds: float, target: Target, qubits: list[int]
    ) -> tuple[JobPlan, Workload]:
        """Return a job, given the `seconds` that are left for its shots and for any later job."""
        pilot = number < self.header.jobs
        layers = jobs.design(self._fit(), qubits, target, pilot=pilot)
        circuits, each = jobs.write_job(layers, target, number)
        each += len(circuits) * self.header.device.calibration.shot_delay
        share = _PILOT_SHARE if pilot else 1
        shots = max(int(min(share * seconds / each, MAX_EXECUTIONS / len(circuits))), _FEWEST_SHOTS)
        seconds = JOB_OVERHEAD_SECONDS + shots * each
        plan = JobPlan(round=number, layers=layers, shots=shots, seconds=seconds)
        return plan, Workload([replace(c, shots=shots) for c in circuits], shots, seconds)

    def measure(self, number: int, seed: int) -> JobCounts:
        """Return the counts of a dry run's job."""
        header, random = self.header, np.random.default_rng(derive_seed(seed, number))
        planted, counts = header.device.change(measured=header.planted), []
        left = header.qpu_budget - sum(c.seconds for c in self.rounds) - JOB_OVERHEAD_SECONDS
        target = rebuild_target(planted.calibration, compact=False)
        plan, job = self.plan(number, left, target, header.qubits)
        with show_progress(0, len(job.circuits), f"Simulating job {number}") as advance:
            for rows in plan.list_rows():
                for parts in zip(*(circuit.parts for circuit in job.circuits[rows]), strict=True):
                    counts.append(spell(dry_run.sample(planted, parts, plan.shots, random)))
                advance(rows.stop - rows.start)
        return JobCounts(run=self.id, plan=plan, counts=counts, seconds=plan.seconds)

    def _fit(self) -> ModelRecord:
        """Return the figures of the newest job alone, so that drift between jobs does no harm."""
        if (number := len(self.rounds)) not in self._fits:
            record = fit_job(self.header.device, self.rounds[-1], self.header.qubits)
            job, spent = self.rounds[-1].job or {}, sum(c.seconds for c in self.rounds)
            when = job.get("ended") or job.get("received") or record.created
            self._fits[number] = record.change(created=when, qpu_seconds=spent)
        return self._fits[number]


def fit_job(device: ModelRecord, job: JobCounts, qubits: list[int]) -> ModelRecord:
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
                notes.append(f"Left out: the {lost} of {name_place(place)} ({figures}).")
    for link in device.chip.couplings:
        # A probe turns by its own phase ± cz_zz, as its neighbour is in |0⟩ or in |1⟩.
        turns = [found[link[::way]].pop(name, None) for way in (1, -1) for name in ("cz0", "cz1")]
        if all(turns):
            values, sigmas = np.array(turns).T
            for name, row in _CZ_PHASES.items():
                found[link][name] = Estimate(float(values @ row), math.hypot(*sigmas * row))
    measured = [(name, at, *figure) for at, own in found.items() for name, figure in own.items()]
    return device.change(measured=measured, dead=sorted(dead), notes=[*dict.fromkeys(notes)])


class DeviceJobs(NamedTuple):
    """Has each job run on a device. Until it has left, its plan follows bills and faults."""

    state: Characterization
    connection: Connection

    def measure(self, number: int, seed: int) -> JobCounts | None:
        state, (device, _, runner) = self
        folder, name, plan, job = state.folder, name_plan_file(number), None, None

        def build(plan: JobPlan) -> Workload:
            circuits = (job or jobs.write_job(plan.layers, device.target, number)).circuits
            device.check_circuits(circuits, plan.shots)
            return Workload(circuits, plan.shots, plan.seconds)

        def request(plan: JobPlan) -> Request:
            shape = plan.list_rows()[-1].stop, max(map(len, plan.layers))
            ask = partial(Request, round=number, shape=shape, seed=derive_seed(seed, number))
            return ask(plan=plan.dump(), build=partial(build, plan), seconds=plan.seconds)

        if folder and (folder.path / name).exists():
            plan = read_record(folder.path / name, JobPlan, "a job's plan")
        if not (plan and runner.was_sent(request(plan))):
            left, room = runner.bills.find_left(state.header.qpu_budget)
            faults = find_faults(device.backend, device.target.num_qubits)
            if qubits := [qubit for qubit in state.header.qubits if qubit not in faults]:
                room = min(left - JOB_OVERHEAD_SECONDS, room)
                plan, job = state.plan(number, room, device.target, qubits)
            if not (qubits and plan) or plan.seconds > left:
                runner.capped = explain_no_job(number, left, state.header.qpu_budget)
                return None
            if folder:
                folder.write(name, plan)
        if (done := runner.run(request(plan))) is None:
            return None
        (table, sent), layers = done, zip(plan.layers, plan.list_rows(), strict=True)
        counts = [spell(table[rows, k]) for layer, rows in layers for k in range(len(layer))]
        kept = sent.model_dump()
        return JobCounts(run=state.id, plan=plan, counts=counts, seconds=sent.seconds, job=kept)
