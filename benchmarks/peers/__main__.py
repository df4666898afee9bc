"""Print the tables of docs/peers.md."""

import argparse
from functools import partial
from pathlib import Path

from benchmarks.peers.cases import CASES, Bench
from benchmarks.peers.environments import run_contestant


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--case", choices=CASES, action="append", help="run only this case")
    parser.add_argument("--scale", type=float, default=1, help="multiply the numbers of runs")
    parser.add_argument(
        "--environments",
        type=Path,
        default=Path.home() / ".cache" / "qmetro-peers",
        help="where the peers are installed on first use (default: ~/.cache/qmetro-peers)",
    )
    arguments = parser.parse_args()
    bench = Bench(partial(run_contestant, arguments.environments.resolve()), arguments.scale)
    for name in arguments.case or CASES:
        for table in CASES[name](bench):
            print(table, flush=True)


if __name__ == "__main__":
    main()
