import io
import os
import re
import shlex
import sys
from pathlib import Path

import pytest

import qmetro_circuits as qm
from qmetro_circuits import console
from qmetro_circuits.cli.app import execute

ESCAPE = re.compile(r"\\[ux][0-9a-f]{2}")


@pytest.fixture(params=["ascii", "cp1252"])
def legacy(request):
    return io.TextIOWrapper(io.BytesIO(), request.param)


def read(stream):
    stream.seek(0)
    return stream.read()


def test_printed_objects_fit_a_strict_stream_and_their_tables_stay_aligned(legacy, monkeypatch):
    quick = {"backend": "exact", "rounds": 2}
    result = qm.run(qm.Idle(planted=(1e4, 2e4, 3e4)), "30 kHz", seed=1, **quick)
    things = [result, result.spherical(), qm.run(qm.Gate("sx"), 0.05, seed=1, **quick)]
    things += [qm.compare(qm.Field((0, 0, 1)), 2, noise=qm.Noise(depolarizing=0.1), **quick)]
    things += [qm.study(trials=2, workers=1, progress=False, **quick)]
    monkeypatch.setattr(sys, "stdout", legacy)
    print(*things, sep="\n")
    text = read(legacy)
    assert "beta_x" in text and not ESCAPE.search(text)
    assert len({len(line) for line in text.splitlines()[:3]}) == 1


def test_commands_help_and_drawings_are_spelled_out(legacy, monkeypatch, tmp_path):
    qm.run(qm.Field((0, 0, 1)), 2, backend="exact", rounds=1, out=tmp_path)
    monkeypatch.setattr(sys, "stdout", legacy)
    monkeypatch.setattr(sys, "stderr", legacy)
    console.prepare_streams()
    for words in (["-h"], ["run", "-h"], ["circuits", str(tmp_path)]):
        assert execute(words) == 0
    assert execute(["run", "--idle"]) == 2
    assert "|beta|" in read(legacy) and not ESCAPE.search(read(legacy))


def test_every_symbol_in_the_package_has_a_spelling():
    sources = Path(qm.__file__).parent.rglob("*.py")
    symbols = {symbol for path in sources for symbol in path.read_text(encoding="utf-8")}
    assert [s for s in symbols if ESCAPE.search(console.spell_for(s, "ascii"))] == []


@pytest.mark.skipif(os.name == "nt", reason="A Unix shell reads it.")
@pytest.mark.parametrize("path", ["my run", "Bob's run", "a&b(1)", "$HOME", 'a"b', "a\\b", ""])
def test_a_shell_reads_a_command_back(path):
    command = console.write_command("ask", path)
    assert shlex.split(command) == ["qmetro", "ask", path]
    assert command.endswith('"') != bool(set(path) & set('$"\\'))


def test_a_windows_path_keeps_its_backslashes(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "name", "nt")
        command = console.write_command("tell", "runs\\nv", "C:\\my runs\\a.csv")
    assert command == 'qmetro tell runs\\nv "C:\\my runs\\a.csv"'
