import json

import pytest

from qmetro_circuits.cli.app import execute


@pytest.fixture
def read_log():
    """Read a study's rows without the package's own reader."""
    return lambda folder: [
        json.loads(line) for line in (folder / "trials.jsonl").read_text().splitlines()
    ]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `qmetro study` in an empty folder, and return (exit code, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    # Drawing takes most of a small study's time, and has tests of its own.
    monkeypatch.setattr("qmetro_circuits.studies.plots.draw_overview", lambda cases: None)
    monkeypatch.setattr("qmetro_circuits.studies.plots.save_figure", lambda page, stem: [])

    def run(*arguments):
        code = execute(["study", *map(str, arguments)])
        return code, *capsys.readouterr()

    return run
