"""Real processes, and a real Dask scheduler and workers on loopback."""

import os
import signal
import subprocess
import sys
import time

import pytest

import qmetro_circuits as qm
from qmetro_circuits.studies import executors
from qmetro_circuits.studies.cases import build_cases
from qmetro_circuits.studies.tally import Tally

psutil = pytest.importorskip("psutil")
CHEAP = {"rounds": 1, "trials": 300}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The log of one worker that nothing disturbs."""
    folder = tmp_path_factory.mktemp("expected")
    qm.study(**CHEAP, workers=1, out=folder)
    return (folder / "trials.jsonl").read_bytes()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def disturb(monkeypatch, action):
    """Call `action` with the executor once the first rows are in, while others are in flight."""
    dispatch = executors.dispatch

    def disturbed(executor, *arguments):
        batches = dispatch(executor, *arguments)
        yield next(batches)
        action(executor)
        yield from batches

    monkeypatch.setattr(executors, "dispatch", disturbed)


def test_local_workers_are_pinned_and_replaced_when_killed(tmp_path, monkeypatch, expected):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    pools = []

    def kill(executor):
        pools.extend((executor, executor._pool))
        assert pools[1].submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        psutil.Process(pools[1].submit(os.getpid).result()).kill()

    disturb(monkeypatch, kill)
    qm.study(**CHEAP, workers=2, out=tmp_path)
    assert pools[0]._pool is not pools[1]
    assert (tmp_path / "trials.jsonl").read_bytes() == expected


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_script_leaves_no_workers_and_resumes(stop, tmp_path, expected):
    script, rows = tmp_path / "unguarded.py", tmp_path / "study" / "trials.jsonl"
    script.write_text(
        "import signal, qmetro_circuits as qm\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "print('began', flush=True)\n"
        "qm.study(rounds=1, trials=10**6, workers=2, out='study')\n"
    )
    with subprocess.Popen([sys.executable, script], cwd=tmp_path, stdout=subprocess.PIPE) as child:
        try:
            wait_for(lambda: child.poll() or (rows.exists() and rows.stat().st_size))
            workers = psutil.Process(child.pid).children()
            child.send_signal(getattr(signal, stop))
            # The pipe closes only when the workers, which share it, have ended too.
            assert child.communicate(timeout=120)[0] == b"began\n"
        finally:
            child.kill()
    assert len(workers) >= 2
    qm.study(**CHEAP, workers=1, out=rows.parent)
    assert rows.read_bytes().startswith(expected)


def test_work_in_flight_is_bounded():
    class Recorder:
        flying = most = 0

        def count_workers(self):
            return 3

        def submit(self, case, numbers):
            self.flying += len(numbers)
            self.most = max(self.most, self.flying)
            return lambda: ([{"case": case.key, "trial": number} for number in numbers], 0.0)

    (case,), recorder, done = build_cases([{"trials": 100_000}]), Recorder(), []
    for rows in executors.dispatch(recorder, [case], {case.key: Tally(case.trials)}):
        recorder.flying -= len(rows)
        done += [row["trial"] for row in rows]
    assert done == list(range(100_000))
    assert 1000 < recorder.most <= 6000


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler, and two workers in processes of their own that nothing restarts."""
    distributed = pytest.importorskip("distributed")
    scratch = tmp_path_factory.mktemp("dask")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, scheduler_kwargs={"dashboard": False}, **options
    ) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={scratch}"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_for(lambda: len(local.scheduler.workers) == len(workers))
            yield local, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_dask_gives_the_same_log_though_a_worker_is_killed(
    cluster, tmp_path, monkeypatch, expected
):
    local, workers = cluster
    disturb(monkeypatch, lambda _: workers[0].kill())
    qm.study(**CHEAP, scheduler=local.scheduler_address, out=tmp_path)
    assert len(local.scheduler.workers) == 1
    assert (tmp_path / "trials.jsonl").read_bytes() == expected


def test_dask_workers_with_other_versions_add_no_rows(cluster, tmp_path, monkeypatch):
    versions = executors.find_versions() | {"numpy": "1.0"}
    monkeypatch.setattr(executors, "find_versions", lambda: versions)
    with pytest.raises(qm.BackendError, match=r"worker's packages differ.*numpy"):
        qm.study(**CHEAP, scheduler=cluster[0].scheduler_address, out=tmp_path)
    assert not (tmp_path / "trials.jsonl").read_bytes()


@pytest.mark.parametrize("address", ["127.0.0.1", "tcp://127.0.0.1:99999", "foo://127.0.0.1:1"])
def test_a_malformed_address_is_refused_without_connecting(address, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(distributed, "Client", lambda *_, **__: pytest.fail("It connected."))
    with pytest.raises(qm.InputError, match="give an address such as"):
        qm.study(scheduler=address)


def test_a_scheduler_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(qm.InputError, match=r"qmetro-circuits\[dask\]"):
        qm.study(scheduler="tcp://127.0.0.1:1")
