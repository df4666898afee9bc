"""Cuts the missing trials into batches, with a bounded number of them in flight."""

import itertools
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

from qmetro_circuits.studies.cases import Case
from qmetro_circuits.studies.executors import Executor, Pending
from qmetro_circuits.studies.tally import Tally
from qmetro_circuits.studies.trial import Row

#: A batch is long against the cost of sending it, and short against a user's patience.
BATCH_SECONDS = 0.5
MAX_BATCH = 500
BATCHES_PER_WORKER = 4


def dispatch(
    executor: Executor, cases: Sequence[Case], tallies: Mapping[str, Tally]
) -> Iterator[list[Row]]:
    """Yield the rows that the tallies lack, in the order of cases and trials."""
    flying: deque[Pending] = deque()
    sizes: dict[str, int] = {}
    left = sum(tally.wanted - tally.count for tally in tallies.values())

    def land() -> list[Row]:
        rows, seconds = flying.popleft()()
        fitting = int(len(rows) * BATCH_SECONDS / max(seconds, 1e-6))
        sizes[rows[0]["case"]] = min(fitting, 10 * len(rows), MAX_BATCH)
        return rows

    for case in cases:
        missing = tallies[case.key].list_missing()
        while True:
            workers = executor.count_workers()
            # Batches shrink toward the end, so that the workers finish together.
            size = max(1, min(sizes.get(case.key, 1), left // (2 * workers)))
            if not (numbers := list(itertools.islice(missing, size))):
                break
            left -= len(numbers)
            flying.append(executor.submit(case, numbers))
            while len(flying) >= BATCHES_PER_WORKER * workers:
                yield land()
    while flying:
        yield land()
