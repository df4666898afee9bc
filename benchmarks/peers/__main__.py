"""Print the tables that compare this package with other tools; see docs/peers.md."""

import argparse
from functools import partial
from itertools import chain
from pathlib import Path

from benchmarks.peers.cases import Bench, chip, field
from benchmarks.peers.environments import run_contestant
from benchmarks.peers.equal_seconds import TASKS, compare

_TABLES = {"chip": chip, "field": field}
CASES = (*TASKS, *_TABLES)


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
    parser.add_argument("--figure", type=Path, help="draw the error against QPU seconds there")
    arguments = parser.parse_args()
    bench = Bench(partial(run_contestant, arguments.environments.resolve()), arguments.scale)
    names = arguments.case or CASES
    on_device = compare(bench, [name for name in names if name in TASKS], arguments.figure)
    for table in chain(on_device, *(_TABLES[name](bench) for name in names if name in _TABLES)):
        print(table, flush=True)


if __name__ == "__main__":
    main()
