"""The figures of surveys in docs/figures.md.

python -m benchmarks.survey line [--runs 30] [--across 0] [--qubits 6]   ZZ on every link
python -m benchmarks.survey chip [--gate x] [--qubits N] [--picture docs/chip.png]
"""

import argparse
import resource
import time
import warnings

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2

import qmetro_circuits as qm
from tests.hidden_chip import HiddenChip
from tests.reference import chi_squared

BOUND, SECONDS, SIZE = 1e5, 20, 6


def draw_chips(runs: int, across: float, size: int = SIZE) -> list[dict]:
    """Return chips with ζ of 2–6 kHz, and fields of up to `across` along x and y."""
    chips = []
    for seed in range(runs):
        random = np.random.default_rng(seed)
        fields = random.uniform(-1, 1, (size, 3)) * [across, across, 0.8 * BOUND]
        zz = random.uniform(2e3, 6e3, size - 1)
        chips.append({"fields": fields.tolist(), "zz": zz.tolist(), "seed": seed})
    return chips


def score(results: list[qm.Result], truths: list) -> str:
    """Return the statistics of all the results, whatever their status."""
    pairs = list(zip(results, truths, strict=True))
    errors = [np.linalg.norm(result.beta_hat - truth) for result, truth in pairs]
    covered = np.mean([chi_squared(*pair) < chi2.ppf(0.95, 3) for pair in pairs])
    spread = np.sqrt(covered * (1 - covered) / len(pairs))
    return (
        f"{sum(result.status == 'ok' for result in results)} of {len(pairs)} ok, median error "
        f"{np.median(errors):.3g}, 95% regions cover {covered:.1%} ± {spread:.1%}"
    )


def score_one(name: str, misses: list[float], sigmas: list[float]) -> str:
    """Return the statistics of one figure."""
    size, covered = np.abs(misses), np.mean(np.abs(misses) < 1.96 * np.array(sigmas))
    rms = np.sqrt(np.mean(size**2))
    return f"{name}: median error {np.median(size):.0f}, rms {rms:.0f}, bars cover {covered:.0%}"


def line(runs: int, across: float, size: int) -> None:
    results, truths, links, seconds = [], [], [], []
    for hidden in draw_chips(runs, across, size):
        chip = HiddenChip(**hidden)
        survey = qm.survey(qm.Idle(), BOUND, backend=chip, qpu_budget=SECONDS)
        results += [survey.results[qubit] for qubit in range(size)]
        truths += hidden["fields"]
        links += [hidden["zz"][min(q, survey.find_ancilla(q))] for q in range(size)]
        seconds.append(chip.qpu_seconds)
        print(f"{len(seconds)} chips: {score(results, truths)}")
        misses = [r.beta_hat[2] - truth[2] for r, truth in zip(results, truths, strict=True)]
        print(score_one("βz, rad/s", misses, [r.sigma[2] for r in results]))
        values, sigmas = zip(*(r.derived["zz_hz"] for r in results), strict=True)
        print(score_one("ζ, Hz", np.subtract(values, links).tolist(), [*sigmas]))
        print(f"at most {max(seconds):.2f} QPU s\n", flush=True)


def chip(gate: str | None, qubits: int, picture: str | None) -> None:
    start, wall = time.process_time(), time.perf_counter()
    unknown, bound = (qm.Gate(gate), 0.05) if gate else (qm.Idle(), "30 kHz")
    survey = qm.survey(unknown, bound, backend="fake_fez", probes=range(qubits), seed=0)
    results = [*survey.results.values()]
    print(f"{score(results, [r.true_beta for r in results])}; {len(survey.layers)} layers")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    seconds = f"{time.process_time() - start:.0f} CPU s ({time.perf_counter() - wall:.0f} s wall)"
    print(f"{seconds}, {megabytes:.0f} MB, {survey.qpu_seconds:.2f} QPU s")
    if picture:
        figure = Figure(figsize=(6.4, 5.2), layout="constrained")
        qm.plot.chip(survey, figure.subplots())
        figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=("line", "chip"))
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--across", type=float, default=0.0)
    parser.add_argument("--gate")
    parser.add_argument("--qubits", type=int)
    parser.add_argument("--picture")
    given = parser.parse_args()
    warnings.simplefilter("ignore", qm.QmetroWarning)
    if given.part == "line":
        line(given.runs, given.across, given.qubits or SIZE)
    else:
        chip(given.gate, given.qubits or 156, given.picture)
