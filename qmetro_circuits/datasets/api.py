"""`fit`."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits import units
from qmetro_circuits.circuits.unknowns import Gate, Idle, Unknown
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.control.record import Round
from qmetro_circuits.datasets import diagnosis, fitting
from qmetro_circuits.datasets.pygsti_text import read_dataset
from qmetro_circuits.datasets.sequences import Folded, Sequences
from qmetro_circuits.errors import InputError
from qmetro_circuits.inference.finding import describe
from qmetro_circuits.inference.posterior import Normal
from qmetro_circuits.model.batch import Batch
from qmetro_circuits.model.measurements import Measurement, Member
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.circuit import Circuit, Evolve, Quaternion, Use, Wait
from qmetro_circuits.protocol.dataset import Dataset, Line
from qmetro_circuits.source import Origin
from qmetro_circuits.stats import Estimate
from qmetro_circuits.storage import PathLike, check_path
from qmetro_circuits.text import shorten
from qmetro_circuits.theory.rotations import exponentiate, multiply, to_bloch_matrix
from qmetro_circuits.workflow.assembly import assemble_result
from qmetro_circuits.workflow.folder import HEADER, Contents, Folder
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.records import Header
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.saved import announce

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_GAUGE = (
    "The counts fix the gates only up to a gauge, a common rotation. Here z is the axis of "
    "preparation and measurement{}. The components of β, a tilt and a correction depend on that "
    "choice; an over-rotation, and |β| of a delay or an idle gate, do not."
)


def fit(
    data: "PathLike | Iterable[tuple[QuantumCircuit, Mapping[str, int]]]",
    unknown: Unknown | str,
    bound: float | str,
    *,
    dt: float | str | None = None,
    out: PathLike | None = None,
    label: str | None = None,
) -> Result:
    """Fit β to the counts of one-qubit circuits that were planned and run elsewhere.

    The other gates' errors, decay and SPAM errors are fitted too, and are in `parameters`.

    Args:
        data: A pyGSTi data set's file, or pairs of a Qiskit circuit and its counts.
        unknown: For a file, the label of a gate: "Gxpi2" also finds "Gxpi2:0". For pairs, a `Gate`
            or its name, or `Idle()` for the field during their delays.
        bound: An upper bound on |β|, as in `run`.
        dt: The device's time step, if delays are given in it.
        out: A folder to save the result in.
        label: A name for it in tables and reports.

    >>> from qiskit import QuantumCircuit
    >>> pairs = []
    >>> for uses in (1, 2, 3, 4, 5, 9, 17, 33):
    ...     circuit = QuantumCircuit(1)
    ...     for _ in range(uses):
    ...         _ = circuit.sx(0)
    ...     circuit.measure_all()
    ...     ones = round(10_000 * np.sin(uses * (np.pi / 2 + 0.01) / 2) ** 2)
    ...     pairs.append((circuit, {"0": 10_000 - ones, "1": ones}))
    >>> result = qm.fit(pairs, qm.Gate("sx"), bound=0.02)
    >>> round(result.derived["over_rotation"].value, 3), result.status
    (0.01, 'undetermined')
    """
    goal, source = Goal(bound=bound, rounds=1), "given circuits"
    if folder := None if out is None else Folder(out):
        folder.check_free()
    if isinstance(data, str | os.PathLike):
        if dt is not None:
            raise InputError("A pyGSTi data set has no delays; leave dt out.")
        sequences, unknown = read_dataset(path := check_path("The data set", data), unknown)
        source = f"data set {path.name}"
    else:
        from qmetro_circuits.datasets.qiskit_pairs import read_pairs

        unknown = Gate(unknown) if isinstance(unknown, str) else unknown
        if not (isinstance(unknown, Gate | Idle) and isinstance(data, Iterable)):
            raise InputError("Give a file or (circuit, counts) pairs, and qm.Gate or qm.Idle().")
        step = None if dt is None else units.check_positive("dt", dt, units.TIME_UNITS)
        sequences = read_pairs(data, unknown, step)
    if unknown.planted is not None:
        raise InputError("planted is for simulations, and these counts exist; leave planted out.")
    problem = Problem(unknown=unknown, goal=goal, backend=source, label=label)
    record, warnings = _fit_round(sequences, unknown, problem.goal.bound)
    origin = Origin(name=source, simulated=False, imported=True)
    header = Header.begin(settings=problem, apparatus=Apparatus(gate=unknown.ideal), backend=origin)
    fitted = Contents(header, [record], stop_reason="fitted", warnings=warnings)
    if folder:
        with folder.creating():
            folder.write(HEADER, header)
            folder.write_last_round(header.id, fitted)
        folder.unlock()
    result = assemble_result(fitted, folder)
    announce(result.warnings)
    return result


def _fit_round(
    data: Sequences, unknown: Gate | Idle, bound: float
) -> tuple[Round, tuple[str, ...]]:
    circuits, operations = data.align(delays=unknown.waits), data.operations
    batch, lines, germs = _lay_out(data, circuits, delays=unknown.waits)
    uses = (operations[symbol] for symbol, _ in data.count_pulses().most_common())
    others = {use.name: use.ideal for use in uses if isinstance(use, Use)}
    wait = max((op.seconds for op in operations.values() if isinstance(op, Wait)), default=0.0)
    model = fitting.build_model(
        batch, bound, None if unknown.waits else unknown.ideal, others, wait
    )
    names = [parameter.name for parameter in model.parameters]
    gates = {name: (names.index(f"{name}_error_x"), ideal) for name, ideal in others.items()}
    gates |= {} if unknown.waits else {"": (0, unknown.ideal)}

    gauge, frame = np.zeros(len(names)), ""
    turning = [name for name, (_, ideal) in gates.items() if math.hypot(*ideal[1:3]) > 0.1]
    for name in sorted(turning, key=lambda name: name != "sx")[:1]:
        first, ideal = gates[name]
        # A gate that only chooses the basis shows nothing of its axis.
        early = unknown.waits and any(data.symbols[name] in c.start + c.period for c in circuits)
        reads = unknown.waits and not early and abs(to_bloch_matrix(ideal)[2, 2]) < 0.9
        gauge[first : first + 3] = fitting.find_gauge(ideal, reads=reads)
        what = f"the {'basis' if reads else 'axis'} of {name or 'the gate'}"
        frame = f", and by definition {what} is not turned about z"
    posterior, first_order = fitting.fit_counts(model, batch, bound, gauge)
    finding = describe(model, posterior)
    explained, rows = np.zeros(len(lines)), np.argsort(batch.order)
    if residuals := posterior.residuals:
        explained = (residuals.explained / np.bincount(batch.owner))[batch.owner][rows]
        fitted = residuals.probabilities[rows, 1].clip(1e-9, 1 - 1e-9)
        lines = [line._replace(fitted=round(float(fitted[k]), 9)) for k, line in enumerate(lines)]
    terms = tuple(dict.fromkeys(term.name for term in model.terms))
    dataset = Dataset(delays=unknown.waits, terms=terms, notes=(), lines=lines)
    misfits = diagnosis.find_misfits(dataset, germs, explained)
    status, warnings = diagnosis.judge(posterior, first_order, bound, misfits)
    notes = [_GAUGE.format(frame), *[misfits[1]] * (status not in ("poor-fit", "no-contrast"))]
    parameters = dict(finding.parameters)
    for name, (first, ideal) in gates.items():
        if whole := posterior.parameters:
            error = Normal(whole.mean[first:], whole.covariance[first:, first:]).take(3)
            parameters[f"{name}_over_rotation".lstrip("_")] = _find_over_rotation(ideal, error)
    figures = vars(replace(finding, status=status, parameters=parameters))
    dataset = dataset.model_copy(update={"notes": tuple(notes)})
    del figures["warnings"]
    return Round(*dataset.to_round(), **figures, dataset=dataset), warnings


def _lay_out(
    data: Sequences, circuits: list[Folded], *, delays: bool
) -> tuple[Batch, list[Line], list[str]]:
    """Return the circuits as the model reads them, as a round keeps them, and their germs."""
    labels, operations = {symbol: label for label, symbol in data.symbols.items()}, data.operations
    measurements, lines, germs = [], [], []
    for (start, period, repeats, end), counts in zip(circuits, data.counts, strict=True):
        first, middle, last = (tuple(map(operations.__getitem__, p)) for p in (start, period, end))
        member = Member(Circuit(first, middle, repeats, last), sum(counts))
        measurements.append(Measurement([member], np.array([*counts, 0.0, 0.0])))
        before, germ, after = (" ".join(map(labels.__getitem__, p)) for p in (start, period, end))
        text = f"{before} ({germ})^{repeats} {after}" if repeats > 1 else f"{before} {germ} {after}"
        parts = (first, 1), (middle, repeats), (last, 1)
        time = sum(n * op.time for ops, n in parts for op in ops if isinstance(op, Evolve))
        lines.append(Line(text.strip(), sum(n * len(ops) for ops, n in parts), time, *counts))
        germs.append(shorten(germ) * (repeats > 1))
    if not any(line.time for line in lines):
        what = "a delay" if delays else "the unknown gate"
        raise InputError(f"No circuit with counts holds {what}; choose another unknown.")
    return Batch(measurements), lines, germs


def _find_over_rotation(ideal: Quaternion, error: Normal) -> Estimate[float]:
    """Return the real gate's angle less the ideal one.

    A change of gauge curves through the errors at a constant angle, so σ is of first order.
    """
    real = multiply(ideal, exponentiate(error.mean + np.vstack([np.zeros(3), np.eye(3) * 1e-9])))
    angles = 2 * np.arctan2(np.linalg.norm(real[:, 1:], axis=1), real[:, 0])
    gradient = (angles[1:] - angles[0]) / 1e-9
    excess = float(angles[0] - 2 * math.atan2(math.hypot(*ideal[1:]), ideal[0]))
    return Estimate(excess, math.sqrt(abs(gradient @ error.covariance @ gradient)))
