"""Where batches of trials run: in this process, on the local cores, or on a Dask cluster."""

import contextlib
import itertools
import logging
import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from qmetro_circuits import limits
from qmetro_circuits.errors import BackendError, InputError, QmetroWarning
from qmetro_circuits.studies.cases import StudyCase
from qmetro_circuits.studies.tally import Tally
from qmetro_circuits.studies.trial import Row, find_versions, run_batch

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

MAX_WORKERS = 1024
#: A batch is long against the cost of sending it, and short against a user's patience.
BATCH_SECONDS = 0.5
MAX_BATCH = 500
BATCHES_PER_WORKER = 4
#: Waits for a batch, and returns its rows and the seconds it took.
Pending = Callable[[], tuple[list[Row], float]]

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
) | {"VECLIB_MAXIMUM_THREADS": "1", "QISKIT_PARALLEL": "FALSE"}
_ATTEMPTS = 3
_GO_ON = "Finished trials are kept in the study's folder, if it has one: run it again to go on."


class Executor:
    """Runs batches of trials in this process. Its subclasses run them elsewhere."""

    _workers = 1

    def count_workers(self) -> int:
        """Return how many batches can run at once."""
        return self._workers

    def submit(self, case: StudyCase, numbers: Sequence[int]) -> Pending:
        """Start a batch."""
        return lambda: run_batch(case, numbers)

    def close(self) -> None:
        """Drop what is still running."""


def check_choice(workers: object, scheduler: object) -> None:
    """Refuse a choice of workers that cannot be met."""
    if workers is not None:
        limits.check_integer("workers", workers, least=1, most=MAX_WORKERS)
    if scheduler is None:
        return
    if workers is not None:
        raise InputError("A Dask cluster has its own workers; give workers or scheduler, not both.")
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError("scheduler must be an address as text, such as tcp://127.0.0.1:8786.")


def open_executor(workers: int | None, scheduler: str | None, trials: int) -> Executor:
    """Return the executor for this many trials."""
    if scheduler is not None:
        return _Cluster(scheduler)
    if workers is None:
        import loky

        workers = loky.cpu_count()
    workers = min(int(workers), trials)
    return Executor() if workers == 1 else _Pool(workers)


def dispatch(
    executor: Executor, cases: Sequence[StudyCase], tallies: Mapping[str, Tally]
) -> Iterator[list[Row]]:
    """Yield the rows that the tallies lack, in order, with a bounded number of batches running."""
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


class _Pool(Executor):
    """Local processes, replaced if one dies. loky does not import the user's script in them."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool = self._start()

    def submit(self, case: StudyCase, numbers: Sequence[int]) -> Pending:
        from loky import BrokenProcessPool

        pool, future = self._pool, None
        with contextlib.suppress(BrokenProcessPool):
            future = pool.submit(run_batch, case, numbers)

        def wait() -> tuple[list[Row], float]:
            nonlocal pool, future
            for _ in range(_ATTEMPTS):
                try:
                    return (future or pool.submit(run_batch, case, numbers)).result()
                except BrokenProcessPool:
                    if pool is self._pool:
                        self.close()
                        self._pool = self._start()
                    pool, future = self._pool, None
            raise BackendError(
                f"Worker processes keep dying, perhaps for lack of memory; use fewer. {_GO_ON}"
            )

        return wait

    def close(self) -> None:
        self._pool.shutdown(wait=True, kill_workers=True)

    def _start(self) -> "ProcessPoolExecutor":
        from loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            self._workers, env=_ONE_THREAD, initializer=_serve, initargs=(os.getpid(),)
        )


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class _Cluster(Executor):
    """A Dask scheduler, which gives the batches of a lost worker to the others."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
            from distributed.comm.addressing import get_address_host_port
        except ImportError:
            raise InputError(
                "A scheduler needs Dask; install it with: pip install 'qmetro-circuits[dask]'"
            ) from None
        self._address = address
        try:
            if not 0 < get_address_host_port(address, strict=False)[1] < 2**16:
                raise ValueError("it has no valid port")
            self._client = Client(address, set_as_default=False)
        except (ValueError, TypeError, NotImplementedError) as error:
            raise InputError(
                f"scheduler is {address!r} ({error}); give an address such as tcp://127.0.0.1:8786."
            ) from None
        except OSError as error:
            raise BackendError(
                f"No Dask scheduler answers at {address}; start one, or check the address."
            ) from error
        self._counted = -float("inf")
        with self._explain_failure():
            is_empty = not self._client.nthreads()
        if is_empty:
            message = f"The cluster at {address} has no workers yet; the study waits for one."
            warnings.warn(message, QmetroWarning, stacklevel=5)

    def count_workers(self) -> int:
        if time.monotonic() > self._counted + 1:  # Workers come and go.
            with self._explain_failure():
                self._workers = max(1, sum(self._client.nthreads().values()))
            self._counted = time.monotonic()
        return self._workers

    def submit(self, case: StudyCase, numbers: Sequence[int]) -> Pending:
        versions = dict(find_versions())
        with self._explain_failure():
            future = self._client.submit(run_batch, case, tuple(numbers), versions, pure=False)

        def wait() -> tuple[list[Row], float]:
            with self._explain_failure():
                return future.result()

        return wait

    def close(self) -> None:
        # After a lost scheduler, Dask logs the end of its attempts to reconnect as a traceback.
        logger = logging.getLogger("distributed.client")
        was_disabled, logger.disabled = logger.disabled, True
        try:
            self._client.close()
        finally:
            logger.disabled = was_disabled

    @contextlib.contextmanager
    def _explain_failure(self) -> Iterator[None]:
        try:
            yield
        except BackendError:
            raise
        except Exception as error:  # Dask's share no base, and a trial's become its row.
            cause = " ".join(f"{type(error).__name__}: {error}".split()).split(". ")[0][:200]
            raise BackendError(
                f"The cluster at {self._address} failed ({cause}); check that it is up and has "
                f"qmetro-circuits installed. {_GO_ON}"
            ) from error
