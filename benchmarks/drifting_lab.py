"""Coverage and precision of Bell circuits alone, on a field that moves between jobs.

    python -m benchmarks.drifting_lab [--runs 200] [--seed 0] [--cases 0,3]

Fields are uniform in the unit ball, with bound=1. A run has 5 rounds of 1,000 shots unless a case
says otherwise. The changes have Student's t tails, and a third of their variance is a random walk.
Errors are against the field during the last job. The counts come from the tests' own reference.
"""

import argparse
import math

import numpy as np

import qmetro_circuits as qm
from tests.reference import chi_squared, draw_field, measure

_SLICED = {"slice_time": 0.6, "equal_shots": True, "twirl": "readout"}
#: name: (each component's rms change, the decay rate, the controller's options, the apparatus)
CASES = {
    "Still": ((0, 0, 0), 0, {"rounds": 4}, {}),
    "Still, and said to be": ((0, 0, 0), 0, {"rounds": 4}, {"drifts": False}),
    "Still, γ = 0.01": ((0, 0, 0), 0.01, {}, {}),
    "Still, γ = 0.01, and said to be": ((0, 0, 0), 0.01, {}, {"drifts": False}),
    "βz moves by 0.02": ((0, 0, 0.02), 0, {}, {}),
    "All move by 1e-4": ((1e-4,) * 3, 0, {}, {}),
    "βz moves by 0.0005, γ = 0.01": ((0, 0, 5e-4), 0.01, {}, {}),
    "βz moves by 0.003, γ = 0.01": ((0, 0, 3e-3), 0.01, {}, {}),
    "βz moves by 0.02, γ = 0.05": ((0, 0, 0.02), 0.05, {}, {}),
    "The same, but said to be still": ((0, 0, 0.02), 0.05, {"shots": 1000}, {"drifts": False}),
    "The same, with 100 shots": ((0, 0, 0.02), 0.05, {"shots": 100}, {}),
    "The same, with 20 shots": ((0, 0, 0.02), 0.05, {"shots": 20}, {}),
    "The same, with `paper`": ((0, 0, 0.02), 0.05, {"policy": "paper"}, {}),
    "The same, `time_budget=1e5`": ((0, 0, 0.02), 0.05, {"time_budget": 1e5, "rounds": None}, {}),
    "The same, in slices with equal shots": ((0, 0, 0.02), 0.05, {}, _SLICED),
}


def run_once(
    change: tuple, rate: float, options: dict, apparatus: dict, rng: np.random.Generator
) -> tuple[qm.Controller, np.ndarray]:
    """Return a finished controller, and the field during its last job."""
    described = qm.Apparatus(**{"twirl": "none", "drifts": True} | apparatus)
    controller = qm.Controller(1, apparatus=described, **{"rounds": 5} | options)
    centre = beta = draw_field(rng, 0.9)
    while not controller.done:
        step, fresh = rng.standard_t(4, (2, 3)) * change / math.sqrt(6)
        centre = centre + step
        beta = centre + fresh
        controller.tell(measure(controller.ask(), beta, rng, lambda time: math.exp(-rate * time)))
    return controller, beta


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", help="the rows to run, counted from 0")
    arguments = parser.parse_args()
    print("| Case | Status ok | 95% regions cover | Lost | Median error | Median `drift` |")
    print("|---|--:|--:|--:|--:|--:|")
    for index, (name, case) in enumerate(CASES.items()):
        if arguments.cases and str(index) not in arguments.cases.split(","):
            continue
        seeds = ([arguments.seed, number] for number in range(arguments.runs))
        runs = [run_once(*case, np.random.default_rng(seed)) for seed in seeds]
        ok = np.array([controller.status == "ok" for controller, _ in runs])
        misses = np.array([chi_squared(*run) for run in runs])
        error = np.median([math.dist(controller.beta_hat, beta) for controller, beta in runs])
        drift = np.median([math.hypot(*controller.rounds[-1].drift) for controller, _ in runs])
        shares = (f"{share.mean():.1%}" for share in (ok, misses < 7.8147, ok & (misses > 50)))
        print(f"| {name} | {' | '.join(shares)} | {error:.2g} | {drift:.2g} |", flush=True)


if __name__ == "__main__":
    main()
