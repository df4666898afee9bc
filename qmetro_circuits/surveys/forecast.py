"""What a survey is expected to cost and to reach, from a rehearsal on a few of its pairs."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import replace

from qmetro_circuits.surveys.records import SurveyHeader
from qmetro_circuits.surveys.sources import SimulatedChip
from qmetro_circuits.surveys.state import SurveyState
from qmetro_circuits.text import count
from qmetro_circuits.workflow.forecast import Forecast, RoundForecast, plant_likely
from qmetro_circuits.workflow.loop import drive
from qmetro_circuits.workflow.rebuild import rebuild_circuits
from qmetro_circuits.workflow.state import RunState

#: The pairs of each layer that are rehearsed. More give a surer median, and take longer.
_SAMPLE = 3


def rehearse(header: SurveyHeader, runs: Mapping[int, RunState]) -> Forecast:
    """Return the forecast of a survey. Its errors are medians, and its shots those of one pair."""
    layers = tuple(layer[:: math.ceil(len(layer) / _SAMPLE)] for layer in header.layers)
    models = {}
    for probe in (probe for layer in layers for probe, _ in layer):
        problem = runs[probe].problem
        unknown = plant_likely(problem, problem.seed or 0)
        planted = replace(problem, unknown=unknown)
        models[probe] = RunState.start(planted, runs[probe].apparatus, runs[probe].origin)
    state = SurveyState.start(header.model_copy(update={"layers": layers}), models, None)
    drive(state, SimulatedChip(state))
    rounds = []
    for index, counts in enumerate(state.rounds):
        ran = [(run.rounds[index], run) for run in models.values() if len(run.rounds) > index]
        longest, run = max(ran, key=lambda entry: entry[0].time)
        deepest = replace(longest.plan, settings=longest.plan.settings[:1])
        errors = (math.sqrt(record.covariance.trace()) for record, _ in ran)
        rounds.append(
            RoundForecast(
                time=longest.time,
                shots=longest.shots,
                circuits=sum(layer.circuits for layer in counts.packing.layers),
                depth=rebuild_circuits(run.problem, run.origin, deepest)[0].depth(),
                qpu_seconds=counts.seconds,
                rms_error=statistics.median(errors),
            )
        )
    return Forecast(
        backend=header.origin.name,
        qubits=None,
        rounds=tuple(rounds),
        rms_error=rounds[-1].rms_error,
        qpu_seconds=sum(counts.seconds for counts in state.rounds),
        most_qpu_seconds=header.qpu_budget,
        warnings=tuple(f"Qubit {p} is skipped: {reason}." for p, reason in header.skipped.items()),
        scales=header.problem.scales,
        source=(
            f"{count(len(runs), 'qubit')} in {count(len(layers), 'layer')}; the median of "
            f"{len(models)} of them, simulated apart"
        ),
    )
