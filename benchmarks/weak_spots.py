"""The cases that are hardest for the error bars and the checks.

    python benchmarks/weak_spots.py [--runs 1000] [--seed 0] [--cases 0,3]

Fields are uniform in the unit ball, with bound=1. By default a run has 4 rounds of 1,000 shots.
"""

import argparse
import math

import numpy as np

import qmetro_circuits as qm
from qmetro_circuits.simulators.exact import ExactBackend


class QuietAncilla(ExactBackend):
    """The noise acts on the probe alone, as with a nuclear spin for the ancilla."""

    def _evolve(self, setting: qm.Setting, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return super()._evolve(setting, beta)[0], np.eye(4)


_DECAY = qm.Noise(depolarizing=0.01)
#: name: (noise, the size of a jump before the last round, the controller's options)
CASES = {
    "A decay too weak to be seen, γ = 3e-6": (qm.Noise(depolarizing=3e-6), 0, {}),
    "Dephasing of the probe alone, T2 = 50": (qm.Noise(t2=50), 0, {}),
    "γ = 0.01 with `time_budget=1e3`": (_DECAY, 0, {"time_budget": 1e3}),
    "γ = 0.01 with 10 rounds of 10 shots": (_DECAY, 0, {"rounds": 10, "shots": 10}),
    "A jump of 0.001 before the last round": (qm.Noise(), 1e-3, {}),
    "A jump of 0.3 before the last round": (qm.Noise(), 0.3, {}),
    "The same with readout errors of 3%": (qm.Noise(readout=0.03), 0.3, {}),
}


def run_once(
    noise: qm.Noise, jump: float, options: dict, rng: np.random.Generator
) -> tuple[bool, bool]:
    """Return whether the 95% region holds the final field, and whether the run is lost."""
    direction, step = (v / np.linalg.norm(v) for v in rng.normal(size=(2, 3)))
    beta = direction * rng.random() ** (1 / 3)
    apparatus = qm.Apparatus(twirl="full" if noise.t2 or noise.readout else "none")
    controller = qm.Controller(1, apparatus=apparatus, **options)
    while not controller.done:
        plan = controller.ask()
        beta = beta + jump * step * (plan.number == 4)
        backend = QuietAncilla(qm.Field(beta), noise, apparatus)
        controller.tell(backend.sample(plan, int(rng.integers(2**62))))
    error = controller.beta_hat - beta
    chi_squared = error @ np.linalg.solve(controller.covariance, error)
    return chi_squared < 7.8147, controller.status == "ok" and chi_squared > 50


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", help="the rows to run, counted from 0")
    arguments = parser.parse_args()
    runs = arguments.runs
    print("| Case | 95% regions cover | Lost |\n|---|---|---|")
    for index, (name, case) in enumerate(CASES.items()):
        if arguments.cases and str(index) not in arguments.cases.split(","):
            continue
        rng = np.random.default_rng([arguments.seed, index])
        shares = np.mean([run_once(*case, rng) for _ in range(runs)], axis=0)
        cells = (f"{100 * p:.1f} ± {100 * math.sqrt(p * (1 - p) / runs):.1f}%" for p in shares)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
