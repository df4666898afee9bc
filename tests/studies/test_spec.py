import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qmetro_circuits.cli.commands.study import _expand
from qmetro_circuits.errors import InputError
from qmetro_circuits.studies.cases import build_cases
from qmetro_circuits.studies.spec import KEYS, parse_spec, read_spec

SAMPLE = """\
# Délai [[[[[[[[ a.b.c.d.e.f.g.h
shots = [100, 1000]
beta = [0.1, 0, 0.3]

[[case]]
label = "[[[[[[[[ # ......."

[[case]]
idle = true
Time-Budget = "2ms"
readout = [[0.01, 0.03], 0.02]
"""
SHOTS = {"shots": ["100", "1000"]}
EXPECTED = [
    SHOTS | {"beta": ["0.1,0,0.3"], "label": ["[[[[[[[[ # ......."]},
    SHOTS | {"idle": ["true"], "time_budget": ["2ms"], "readout": ["0.01,0.03", "0.02"]},
]
fuzz = settings(max_examples=150, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_is_saved(encoding, newline):
    assert parse_spec(SAMPLE.replace("\n", newline).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shot = 5", "'shot' is not known; did you mean shots"),
        ("[[case]]\n[[case]]\nxyz = 1", "'xyz' of case 2 is not known; use beta"),
        ("policy = 'auto'\npolicies = ['paper']", "policy is given twice"),
        ("scheduler = 'x'", "give --scheduler"),
        ("[case]\nshots = 5", r"\[\[case\]\]"),
        ("shots = []", "list of 0"),
        ("trials = [1, 2]", "list of 2"),
        ("shots = true", "holds a bool"),
        ("shots = 2020-01-01", "holds a date"),
        ("idle = 'no'", "true or false"),
        ("\nbound = 30kHz", "line 2"),
        ("t1 = '5µs'", "save the file as UTF-8"),
        ("# nothing", "no settings"),
        pytest.param("seed = " + "9" * 5000, "not TOML", id="long"),
        pytest.param("seed = 0x" + "f" * 5000, "too large", id="hexadecimal"),
        pytest.param("shots = " + "[" * 100_000, "nested beyond", id="arrays"),
        pytest.param("shots = " + "{a=" * 50_000, "nested beyond", id="tables"),
        pytest.param("a." * 100_000 + "a = 1", "nested beyond", id="dots"),
        pytest.param("[" + '"a" . ' * 10_000 + "a]", "nested beyond", id="quoted dots"),
        pytest.param("#" * 300_000, "limit of 256 KiB", id="size"),
    ],
)
def test_a_bad_file_names_its_fault(text, message, tmp_path):
    (path := tmp_path / "study.toml").write_bytes(text.encode("cp1252"))
    with pytest.raises(InputError, match=message):
        read_spec(path)


@fuzz
@given(
    st.lists(st.floats(1e-30, 1e30), min_size=1, max_size=4),
    st.text(st.characters(min_codepoint=32, max_codepoint=126), max_size=30),
)
def test_values_arrive_exactly(budgets, label):
    (flags,) = parse_spec(f"time_budget = {budgets}\nlabel = {json.dumps(label)}".encode())
    found = _expand(flags)
    assert [case["time_budget"] for case in found] == budgets
    assert found[0]["label"] == label.strip()


def check_is_read_or_refused(content):
    try:
        for flags in parse_spec(content):
            with contextlib.suppress(KeyError):
                del flags["gate"]  # Its text may name a file.
            assert all(case.trials > 0 for case in build_cases(_expand(flags)))
    except InputError as error:
        assert "\n" not in str(error)


scalars = st.integers(-2, 2000) | st.floats(0, 2) | st.booleans()
scalars |= st.sampled_from(["auto", "exact", "1,2", "5us", "", "inf", "nan", "1e999", "0,0,0"])


@fuzz
@given(st.dictionaries(st.sampled_from(KEYS), st.recursive(scalars, st.lists, max_leaves=5)))
def test_any_values_are_read_or_refused(table):
    check_is_read_or_refused("\n".join(f"{k} = {json.dumps(v)}" for k, v in table.items()).encode())


@fuzz
@given(st.integers(0, len(SAMPLE)), st.integers(0, 8), st.binary(max_size=6))
def test_any_damage_is_read_or_refused(start, length, noise):
    content = SAMPLE.encode()
    check_is_read_or_refused(content[:start] + noise + content[start + length :])
