"""The precision and the cost of `characterize`, on simulated transmons.

    python -m benchmarks.characterize [--budgets 60 40 30] [--devices 20] [--parity 0]
    python -m benchmarks.characterize --peers DIR      # beside qiskit-experiments, installed in DIR
    python -m benchmarks.characterize --chip fake_fez  # a dry run, and the encoding of its jobs

The device is a line of four from `tests/hidden_chip.py`, which shares no code with the package.
"""

import argparse
import json
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import qmetro_circuits as qm
from benchmarks.chip_job import encode
from benchmarks.peers.environments import install
from qmetro_circuits.characterization.jobs import write_job
from qmetro_circuits.characterization.measuring import Characterization
from qmetro_circuits.simulators.aer import load_fake_device
from qmetro_circuits.text import format_table
from tests.hidden_chip import draw_heron_line

#: The σ to reach. Those of T1 and T2 are relative.
LIMITS = {"detuning_hz": 150, "t1": 0.1, "t2": 0.1, "zz_hz": 250}
LIMITS |= {f"readout_error_{bit}": 0.005 for bit in (0, 1)}
LIMITS |= {f"{gate}_over_rotation": 2e-4 for gate in ("x", "sx")}
LIMITS |= {f"cz_{term}": 1e-3 for term in ("zi", "iz", "zz")}


def list_errors(model, truth):
    """Return (name, error over σ, σ) of each figure, given the true (qubits, links)."""
    return [
        (name, (value - real[at][name]) / sigma, sigma / (value if name in ("t1", "t2") else 1))
        for found, real in zip((model.qubits, model.links), truth, strict=True)
        for at, own in found.items()
        for name, (value, sigma) in own.items()
    ]


def show_precision(budget, devices, parity):
    rows, true = [], 0
    for seed in range(devices):
        chip = draw_heron_line(4, seed, parity_hz=parity)
        rows += list_errors(qm.characterize(chip, budget), chip.truth)
        true += sum(len(own) for part in chip.truth for own in part.values())
        assert chip.qpu_seconds <= budget
    table = [["figure", "median σ", "largest σ", "σ within the limit", "rms error/σ", "within 2σ"]]
    for name in dict.fromkeys(row[0] for row in rows):
        pulls, sigmas = np.array([row[1:] for row in rows if row[0] == name]).T
        met = f"{np.mean(sigmas <= LIMITS[name]):.0%}" if name in LIMITS else "-"
        sizes = [f"{size:.3g}" for size in (np.median(sigmas), sigmas.max())]
        table.append(
            [name, *sizes, met, f"{np.mean(pulls**2) ** 0.5:.2f}", f"{np.mean(abs(pulls) < 2):.0%}"]
        )
    covered = sum(abs(row[1]) < 2 for row in rows) / true
    print(f"\n{budget:g} QPU seconds: {len(rows)} of {true} figures, {covered:.1%} within 2σ")
    print(format_table(table, words=1), flush=True)
    return {name: np.median([row[2] for row in rows if row[0] == name]) for name in LIMITS}


def show_peers(folder, devices, reached):
    """Print the seconds of shots for the same median σ, which falls as their square root."""
    command = [install(folder / "peers"), "-m", "benchmarks.peers.with_experiments", str(devices)]
    lines = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    table = [["qiskit-experiments", "for the limit", *(f"as ours in {b:g} s" for b in reached)]]
    for name in lines[0]:
        price = np.median([each for line in lines for each in line[name]])
        goals = [sigmas[name.split(",")[0]] for sigmas in (LIMITS, *reached.values())]
        table.append([name, *(f"{price / sigma**2:.1f}" for sigma in goals)])
    print(f"\n{format_table(table, words=1)}")


def time_chip(name):
    backend = load_fake_device(name)
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        model = qm.characterize(backend, seed=1, out=folder)
        seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF)
        print(f"Dry run: {seconds:.0f} CPU seconds, {peak.ru_maxrss / 1e6:.2f} GB")
        with Characterization.reopen(folder) as state:
            planted = state.header.device.change(measured=state.header.planted).values
    planted = {at: {"readout_error_0": 0, "readout_error_1": 0} | p for at, p in planted.items()}
    rows = list_errors(model, ({at[0]: own for at, own in planted.items() if not at[1:]}, planted))
    pulls = abs(np.array([row[1] for row in rows]))
    print(
        f"{len(rows)} figures, {np.mean(pulls < 2):.1%} within 2σ, the worst at {pulls.max():.1f}σ"
    )
    for plan in (counts.plan for counts in state.rounds):
        start = time.process_time()
        circuits = write_job(plan.layers, backend.target, plan.round)[0]
        _, megabytes = encode(circuits, plan.shots, backend)
        seconds = time.process_time() - start
        print(
            f"Job {plan.round}: {len(circuits)} circuits, {megabytes:.1f} MB, {seconds:.1f} CPU s"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=float, nargs="+", default=[60, 40, 30])
    parser.add_argument("--devices", type=int, default=20)
    parser.add_argument("--parity", type=float, default=0, help="in Hz, on every qubit")
    parser.add_argument("--peers", type=Path)
    parser.add_argument("--chip")
    options = parser.parse_args()
    if options.chip:
        return time_chip(options.chip)
    reached = {b: show_precision(b, options.devices, options.parity) for b in options.budgets}
    if options.peers:
        show_peers(options.peers, min(options.devices, 2), reached)


if __name__ == "__main__":
    main()
