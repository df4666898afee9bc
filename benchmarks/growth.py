"""How one run's CPU time and memory grow with its shots, rounds and slices.

    python benchmarks/growth.py

Each case runs in a new process on Linux or macOS. Times are the best of three, without imports.
"""

import json
import subprocess
import sys

_RUN = """
import json, resource, sys, time
import qmetro_circuits as qm

options = json.loads(sys.argv[1])
if options.get("noise"):
    options["noise"] = qm.Noise(**options["noise"])
seconds = []
for seed in range(4):
    start = time.process_time()
    result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, seed=seed, **options)
    seconds.append(time.process_time() - start)
unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
slices = max(setting.slices for setting in result.rounds[-1].plan.settings)
print(json.dumps([min(seconds[1:]), peak, slices]))
"""
_NOISY = {"noise": {"depolarizing": 0.01}}
#: name: (the usual job, the job at ten times its size)
CASES = {
    "Shots, `aer`": ({}, {"shots": 10_000}),
    "Shots, `fake_fez`": ({"backend": "fake_fez"}, {"backend": "fake_fez", "shots": 10_000}),
    "Rounds, `aer` with γ = 0.01": (_NOISY, _NOISY | {"rounds": 40}),
    "Rounds, `exact` with γ = 0.01": (
        _NOISY | {"backend": "exact"},
        _NOISY | {"backend": "exact", "rounds": 40},
    ),
    "Slices, `aer` with γ = 0.01 and 0.001": (
        _NOISY | {"form": "sliced"},
        {"noise": {"depolarizing": 0.001}, "form": "sliced"},
    ),
}


def measure(options: dict) -> list[float]:
    """Return the CPU seconds, the peak megabytes and the last round's slices."""
    return json.loads(subprocess.check_output([sys.executable, "-c", _RUN, json.dumps(options)]))


def main() -> None:
    print("| Ten times the | CPU s | Ratio | Peak MB | Slices |\n|---|---|---|---|---|")
    for name, (usual, larger) in CASES.items():
        (t1, m1, n1), (t2, m2, n2) = measure(usual), measure(larger)
        slices = f"{n1:,} → {n2:,}" if n1 else ""
        print(
            f"| {name} | {t1:.3g} → {t2:.3g} | {t2 / t1:.1f} | {m1:.0f} → {m2:.0f} | {slices} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
