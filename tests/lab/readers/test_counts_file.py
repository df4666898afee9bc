import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers.counts_file import parse_counts, read_counts
from qmetro_circuits.lab.readers.tally import Sheet
from tests.lab.samples import COUNTS, FORMATS, PLAN, wide

every_format = pytest.mark.parametrize("write", FORMATS.values(), ids=FORMATS)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)


@every_format
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings(read, write, encoding):
    assert read(write().encode(encoding)) == COUNTS


def test_a_legacy_code_page(read):
    assert read(("Größe, 5 µs\n" + wide()).encode("cp1252")) == COUNTS


@every_format
def test_counts_that_were_told_before_are_refused(read, refusal, write):
    assert "already told, as round 1" in refusal(write(), [np.array(COUNTS)])
    assert read(write(), [np.array(COUNTS) + 1]) == COUNTS


def test_the_wrong_round_is_refused(refusal):
    assert "line 2: these are counts of round 3" in refusal(wide().replace("\n2,", "\n3,"))
    assert "waiting for round 2" in refusal(json.dumps({"round": 1, "counts": COUNTS}))


def test_settings_may_be_rounded_but_not_changed(read, refusal):
    def sheet(time, control):
        rows = [f"1;{time};{control};5;6", "2;2e-5;-2E+04;7;8", "3;;;9;1"]
        return "\n".join(["circuit;time;control_y;00;11;01;10", *(row + ";;" for row in rows)])

    for time in ("1.23456e-05", "1,23E-05", "0.000012"):
        assert read(sheet(time, "-20,000"))[0] == [5, 0, 0, 6]
    assert "line 2: time is '1.25e-05'" in refusal(sheet("1.25e-05", "-20000"))
    assert "line 2: control_y is '20000'" in refusal(sheet("1.23e-05", "20000"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04", "workbook"),
        (b"\x80\x04\x95\x00\x00", "not a text file"),
        (wide().encode("utf-16")[:-1], "cut off"),
        (b"1" * (16 * 2**20 + 1), "limit of 16 MiB"),
        (b"[" + b"[]," * 600_000, "limit of 250,000 cells"),
    ],
    ids=lambda value: value[:12],
)
def test_files_that_are_not_counts(refusal, content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_path_that_cannot_be_read(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read_counts(tmp_path / name, PLAN)


@every_format
@seeded
@given(
    st.lists(
        st.lists(st.integers(0, 1200), min_size=4, max_size=4).filter(any), min_size=1, max_size=5
    )
)
def test_any_counts_come_back(write, counts):
    tally = parse_counts(write(counts).encode(), Sheet(2, len(counts)))
    assert tally.to_array(len(counts)).tolist() == counts


def gives_counts_or_one_line(content):
    try:
        counts = parse_counts(content, Sheet(2, 3)).to_array(3)
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert counts.shape == (3, 4)
        assert counts.min() >= 0


@every_format
@seeded
@given(st.data())
def test_damage_gives_counts_or_a_refusal(write, data):
    content = write().encode()
    start = data.draw(st.integers(0, len(content)))
    insert = data.draw(
        st.binary(max_size=3) | st.text('",;\n-.e09[]{}:', max_size=4).map(str.encode)
    )
    gives_counts_or_one_line(
        content[:start] + insert + content[start + data.draw(st.integers(0, 9)) :]
    )


@pytest.mark.parametrize("name", ["json", "encoder", "twirled"])
def test_any_value_anywhere_in_json_gives_counts_or_a_refusal(name):
    def changed(node):
        yield from (None, True, -1, 0, 1e308, 10**25, "", "x\n", [], [0], {}, {"round": []})
        if isinstance(node, list):
            yield from ([new, *node[1:]] for old in node[:1] for new in changed(old))
        if isinstance(node, dict):
            yield from (node | {key: new} for key, old in node.items() for new in changed(old))

    for data in changed(json.loads(FORMATS[name]())):
        gives_counts_or_one_line(json.dumps(data).encode())
