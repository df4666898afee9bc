"""Shared jobs of runs that differ in unknown, policy and length, two of them on one pair."""

from dataclasses import replace

import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qmetro_circuits as qm
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.source import Origin
from qmetro_circuits.surveys.setup import set_up
from qmetro_circuits.surveys.state import SharedJobs
from qmetro_circuits.workflow.loop import drive
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.state import RunState
from tests.reference import chi_squared


class Results(SharedJobs):
    def result(self):
        return {key: run.result() for key, run in self.runs.items()}


def prepare(unknown, bound, budget, jobs):
    problem = Problem(unknown=unknown, goal=Goal(bound=bound), backend="fake_manila", seed=1)
    origin = Origin(name="fake_manila", simulated=True)
    survey = set_up(problem, FakeManilaV2(), origin, budget, [0], jobs)
    return survey.header, survey.runs


@pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
def test_runs_of_all_kinds_share_jobs_and_go_on_after_a_stop(tmp_path):
    header, gates = prepare(qm.Gate("x"), 0.05, 60, 4)
    idle, runs = prepare(qm.Idle(), 1e5, 60, 4)[1][0], {}
    for key, (run, policy, rounds) in enumerate([(gates[0], "auto", 3), (idle, "none", 2)]):
        goal = Goal(bound=run.problem.goal.bound, policy=policy, shots=2000, rounds=rounds)
        runs[key] = RunState.start(replace(run.problem, goal=goal), run.apparatus, gates[0].origin)
    header = header.model_copy(update={"layers": header.layers * 2, "keys": ((0,), (1,))})

    def stop(_):
        raise TimeoutError

    with pytest.raises(TimeoutError), Results(header, runs).start(tmp_path) as state:
        drive(state, state, stop)
    with Results.reopen(tmp_path) as state:
        drive(state, state)
    assert [len(counts.plan.layers) for counts in state.rounds] == [2, 2, 1]
    assert state.rounds[-1].seconds < 4  # It has the shots that were asked for, not the budget.
    for key, result in state.result().items():
        assert result.done and chi_squared(result, result.true_beta) < 20
        assert qm.load(tmp_path / f"run-00{key}").beta_hat.tolist() == result.beta_hat.tolist()


@pytest.mark.parametrize("jobs", [1, 3])
def test_any_number_of_jobs_keeps_within_the_budget(jobs):
    state = Results(*prepare(qm.Gate("x"), 0.05, 20, jobs))
    drive(state, state)
    assert 1 <= len(state.rounds) <= jobs
    assert 17 < sum(counts.seconds for counts in state.rounds) <= 20
