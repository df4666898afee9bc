"""`DeviceModel`, and the ways to make and to open one."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits.characterization.errors import build_target
from qmetro_circuits.characterization.record import FIGURES, ModelHeader, ModelRecord, Place
from qmetro_circuits.errors import InputError, RunFolderError
from qmetro_circuits.stats import Estimate
from qmetro_circuits.storage import PathLike, read_document, read_record
from qmetro_circuits.surveys.jobs import name_counts_file
from qmetro_circuits.surveys.result import Row, holds
from qmetro_circuits.text import count, format_measurement, format_pairs, format_table
from qmetro_circuits.workflow.folder import MODEL, MODEL_HEADER, Folder

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target, TransformationPass

#: Each figure by its name and its place.
Figures = dict[str, dict[Place, Estimate]]


class DeviceModel:
    """The measured errors of a device, with which to predict and to correct its circuits.

    Attributes:
        qubits: `qubits[q][name]` is (value, sigma). What was not measured is missing.
        links: Likewise `links[a, b][name]`, with a < b. The manual defines the names.
        name: The device's.
        simulated: Whether the values come from a simulation.
        created: When they were measured, in ISO 8601.
        qpu_seconds: What that took.
        notes: What was left out, and why.
        done: Whether the measurement is over. Until then there are no values.

    >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
    >>> model = build_model(FakeManilaV2(), {(0, 1): {"zz_hz": (4e3, 200)}}, simulated=True)
    >>> model.links[0, 1]["zz_hz"]
    Estimate(value=4000.0, sigma=200.0)
    """

    def __init__(self, _record: ModelRecord) -> None:
        self._record = record = _record
        self.name, self.simulated, self.notes = record.name, record.simulated, record.notes
        self.created = record.created.isoformat(timespec="seconds")
        self.qpu_seconds, self.done = record.qpu_seconds, record.done
        self.qubits: dict[int, dict[str, Estimate]] = {}
        self.links: dict[Place, dict[str, Estimate]] = {}
        for name, at, *figure in record.measured:
            own = self.links.setdefault(at, {}) if at[1:] else self.qubits.setdefault(at[0], {})
            own[name] = Estimate(*figure)

    @cached_property
    def target(self) -> "Target":
        """The device's `Target` with the measured values, by which `transpile` picks qubits."""
        return build_target(get_record(self))

    def simulator(self, seed: int | None = None) -> "BackendV2":
        """Return a backend on Aer with all measured errors. With a `seed`, its shots repeat."""
        from qmetro_circuits.characterization.simulator import DeviceSimulator

        return DeviceSimulator(get_record(self), seed)

    def correction_pass(self) -> "TransformationPass":
        """Return `correct` as a transpiler pass. It has to run last, after any decoupling."""
        from qmetro_circuits.characterization.correction import CancelPhases

        return CancelPhases(self._record, self.target)

    def correct(self, circuit: "QuantumCircuit") -> "QuantumCircuit":
        """Return a compiled `circuit` with virtual `rz` gates that cancel the measured phases.

        Its `metadata["phase_correction"]` sums the errors' |β| in radians: those "cancelled", and
        those that remain as "zz", "pulses", "parity" and "detuning_sigma".
        """
        from qiskit import QuantumCircuit
        from qiskit.transpiler import PassManager, PropertySet, passes

        if not isinstance(circuit, QuantumCircuit):
            raise InputError(f"circuit is a {type(circuit).__name__}; give one QuantumCircuit.")
        timing = [passes.ALAPScheduleAnalysis(target=self.target)]
        timing *= getattr(circuit, "op_start_times", None) is not None
        known = PropertySet()
        if circuit.layout is not None:
            circuit.layout.write_into_property_set(known)
        return PassManager([self.correction_pass(), *timing]).run(circuit, property_set=known)

    def save(self, folder: PathLike) -> Path:
        """Write the model into a `folder` that holds no other, for `qm.load`, and return that."""
        if is_model(folder):
            raise RunFolderError(f"{folder} already holds a model; choose another folder.")
        with (place := Folder(folder)).creating():
            place.write(MODEL, get_record(self))
        place.unlock()
        return place.path

    def rows(self) -> list[Row]:
        """Return a row for each figure of each qubit and link, ready for `pandas.DataFrame`."""
        record = get_record(self)
        return list_rows(list_figures(self), self.created, self.name, self.simulated, record)

    def to_dict(self) -> dict[str, object]:
        """Return the model as JSON data, with its `rows` as "figures"."""
        names = "name", "simulated", "created", "qpu_seconds", "notes", "done"
        rows = self.rows() if self.done else []
        return {name: getattr(self, name) for name in names} | {"figures": rows}

    def __repr__(self) -> str:
        table = f"{format_table(tabulate(self), words=1)}\n\n" * self.done
        return table + format_pairs(list_findings(self))


def build_model(
    backend: "BackendV2", figures: Mapping[Place, Mapping[str, Iterable[float]]], **facts: object
) -> DeviceModel:
    """Return the model with (value, sigma) by place and name. `facts` are a `ModelRecord`'s."""
    measured = [(name, at, *pair) for at, own in figures.items() for name, pair in own.items()]
    return DeviceModel(ModelRecord.read(backend, None, measured=measured, **facts))


def get_record(model: DeviceModel) -> ModelRecord:
    """Return what a model stores, which is no part of its public interface."""
    if not model.done:
        raise InputError(f"The measurement of {model.name} is unfinished; resume it first.")
    return model._record


def is_model(given: object) -> bool:
    """Say whether `given` is a `DeviceModel` or the folder of one, finished or not."""
    return isinstance(given, DeviceModel) or holds(given, MODEL, MODEL_HEADER)


def open_model(given: object) -> DeviceModel:
    """Return a model that is given as itself or as its folder."""
    if isinstance(given, DeviceModel):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"This is a {type(given).__name__}; give a DeviceModel, or its folder.")
    if not is_model(given):
        raise InputError(f"{given} holds no {MODEL}; give the folder of a model of a device.")
    if not (file := Folder(given).path / MODEL).exists():
        jobs = (file.with_name(name_counts_file(number)) for number in (1, 2))
        spent = sum(read_document(job)["seconds"] for job in jobs if job.exists())
        return DeviceModel(read_header(given).describe_unfinished(spent))
    return DeviceModel(read_record(file, ModelRecord, "a model of a device"))


def read_header(folder: PathLike) -> ModelHeader:
    """Return the header of the measurement in a folder."""
    return read_record(Folder(folder).path / MODEL_HEADER, ModelHeader, "a device's measurement")


def list_figures(model: DeviceModel) -> Figures:
    """Return each measured figure by its name and place, the worst first."""
    found: Figures = {name: {} for name in FIGURES}
    better = {"t1": 1, "t2": 1}  # any other figure is the better for being small
    rows = sorted(model._record.measured, key=lambda row: abs(row[2]) * better.get(row[0], -1))
    for name, place, *figure in rows:
        found[name][place] = Estimate(*figure)
    return {name: values for name, values in found.items() if values}


def list_rows(
    figures: Figures, date: str, backend: str, simulated: bool, record: ModelRecord | None = None
) -> list[Row]:
    """Return a row for each figure. That of a link names its second qubit as the neighbour."""
    listed, origin = record.calibrated if record else {}, "simulated" if simulated else "hardware"
    return [
        {"qubit": place[0], "neighbour": place[1] if place[1:] else None, "figure": name}
        | {"value": value, "sigma": sigma, "calibrated": listed.get(place, {}).get(name)}
        | {"date": date, "backend": backend, "origin": origin}
        for name, values in figures.items()
        for place, (value, sigma) in sorted(values.items())
    ]


def name_place(place: Place) -> str:
    """Return "qubit 3" or "link 3-4"."""
    return f"{'link' if place[1:] else 'qubit'} {'-'.join(map(str, place))}"


def tabulate(model: DeviceModel, worst: int = 1) -> list[list[str]]:
    """Return a row for each figure: its median size and error, and its `worst` places."""
    table = [["quantity", "median size", "median σ", "worst", *[""] * (worst - 1)]]
    for name, values in list_figures(model).items():
        label, scale = FIGURES[name]
        shown = np.array([*values.values()]) / scale.size
        medians = [f"{median:.3g}" for median in np.median(abs(shown), axis=0)]
        cells = [f"{name_place(p)}: {format_measurement(*shown[k])}" for k, p in enumerate(values)]
        table.append([scale.label(label), *medians, *(cells + [""] * worst)[:worst]])
    return table


def list_findings(model: DeviceModel) -> list[tuple[str, str]]:
    """Return all but the table, as (name, text) pairs."""
    size = f"{count(len(model.qubits), 'qubit')} and {count(len(model.links), 'link')}"
    return [
        ("device", model.name + " (simulated)" * model.simulated),
        ("measured", f"{size}, in {model.qpu_seconds:.1f} QPU seconds, on {model.created}"),
        *(
            ("warning", f"{name_place(at).capitalize()} does not work.")
            for at in model._record.dead
        ),
        *(("note", note) for note in model.notes),
    ]
