"""The command on IBM's devices, against the stand-in. Crashes are those of real processes."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from tests.devices.ibm import fixtures
from tests.devices.ibm.standin import INSTANCE

pytestmark = pytest.mark.usefixtures("one_rehearsal")
standin = fixtures.standin
ROOT = Path(__file__).parents[2]
PROBLEM = ["--beta", "0.8,-0.5,0.3", "--bound", "1.5", "--shots", "60", "--rounds", "2"]
RUN = ["run", *PROBLEM, "--backend", "ibm_manila", "--out", "run"]


def interrupt(standin, arguments, method, path, how, **fault):
    """Run the command until it makes a request, and signal it before the reply goes out."""
    reached, dead = threading.Event(), threading.Event()

    def hold():
        reached.set()
        dead.wait()

    standin.inject(method, path, then=hold, **fault)
    process = subprocess.Popen(
        [sys.executable, "-m", "tests.devices.ibm.loopback", *arguments],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    )
    try:
        while not reached.wait(0.1):
            assert process.poll() is None, process.stderr.read()
        with pytest.raises(qm.RunFolderError, match="Another process is driving"):
            qm.resume("run")
        process.send_signal(how)
        said = process.communicate()[1]
    finally:
        process.kill()
        dead.set()
    return process.returncode, said


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_run_survives_being_stopped_at_each_step(standin):
    resume = ["resume", "run"]
    # Before the first job leaves, and as the service accepts it.
    code, said = interrupt(standin, [*RUN, "--yes"], "GET", "/jobs", signal.SIGINT)
    assert (code, len(standin.jobs)) == (130, 0)
    assert "qmetro resume run" in said
    assert "Traceback" not in said
    code, _ = interrupt(standin, resume, "POST", "/jobs", signal.SIGKILL)
    assert (code, len(standin.jobs)) == (-signal.SIGKILL, 1)
    # As its result is fetched, as the second is accepted, and as that one queues.
    interrupt(standin, resume, "GET", "/job1/results", signal.SIGKILL)
    interrupt(standin, resume, "POST", "/jobs", signal.SIGINT)
    interrupt(standin, resume, "GET", "/job2", signal.SIGKILL)

    result = qm.resume("run")
    assert [record.job["id"] for record in result.rounds] == ["job1", "job2"]
    assert len(standin.jobs) == 2
    whole = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="ibm_manila", shots=60, rounds=2)
    assert np.array_equal(result.beta_hat, whole.beta_hat)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_the_session_of_a_killed_process_is_closed(standin):
    standin.instances[INSTANCE] = ("lab", "premium")
    interrupt(standin, [*RUN, "--yes", "--mode", "session"], "GET", "/job1", signal.SIGKILL)
    assert standin.sessions["session1"]["accepting_jobs"]
    assert qm.resume("run").done
    assert [session["accepting_jobs"] for session in standin.sessions.values()] == [False, False]
    assert len(standin.jobs) == 2


def test_plan_takes_the_flags_of_run_and_submits_nothing(standin, capsys):
    assert execute(["plan", *RUN[1:], "--yes", "--max-qpu-seconds", "4", "--json"]) == 0
    forecast = json.loads(capsys.readouterr().out)
    assert len(forecast["rounds"]) == 2
    assert 4 < forecast["qpu_seconds"] < 4.1
    assert "600 QPU seconds of quota left" in forecast["outlook"]
    assert forecast["warnings"] == ["The cap of 4 QPU seconds would stop the run before round 2."]
    assert not standin.jobs
    assert not Path("run").exists()


def test_plan_warns_of_a_quota_that_ends_before_the_run(standin, capsys):
    standin.usage["usage_consumed_seconds"] = 597
    assert execute(["plan", *RUN[1:]]) == 0
    assert "has 3 QPU seconds left of its quota" in capsys.readouterr().out


def test_without_a_terminal_it_shows_the_cost_and_refuses(standin, capsys):
    assert execute(RUN) == 2
    said = capsys.readouterr().err
    assert "about 4.0 QPU seconds" in said
    assert "add --yes" in said
    assert not standin.jobs
    assert not Path("run").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("answer", "code", "jobs"), [("\n", 1, 0), ("y\n", 0, 1)])
def test_in_a_terminal_it_asks(standin, monkeypatch, capsys, answer, code, jobs):
    keyboard, terminal = os.openpty()
    with os.fdopen(keyboard, "w") as keys, os.fdopen(terminal) as stdin:
        print(answer, end="", file=keys, flush=True)
        monkeypatch.setattr(sys, "stdin", stdin)
        assert execute([*RUN, "--no-wait"]) == code
    assert "Submit to ibm_manila?" in capsys.readouterr().err
    assert len(standin.jobs) == jobs


def test_no_wait_then_resume_with_json(standin, capsys):
    assert execute([*RUN, "--yes", "--no-wait", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["done"] is False
    assert "qmetro resume run" in printed.err
    assert execute(["resume", "run", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [record["job"]["billed_seconds"] for record in result["rounds"]] == [3, 3]


def test_an_error_is_one_line_and_its_flag_works(standin, capsys):
    standin.fates.append("empty")
    assert execute([*RUN, "--yes"]) == 1
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith("Error: Job job1")
    assert "`qmetro resume run --resubmit`" in last
    assert execute(["resume", "run", "--resubmit"]) == 0
    assert len(standin.jobs) == 3
