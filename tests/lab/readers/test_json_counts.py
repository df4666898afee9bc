import json

import pytest

from tests.lab.samples import COUNTS, dictionaries

NUMBERED = list(enumerate(dictionaries(), start=1))
ROWS = [{"circuit": n, "outcome": k, "count": c} for n, row in NUMBERED for k, c in row.items()]


@pytest.mark.parametrize(
    "data",
    [
        COUNTS,
        dictionaries(),
        dictionaries(keys=["0x0", "0x1", "0x2", "0x3"]),
        dictionaries(keys=["0 0", "0 1", "1 0", "1 1"]),
        dictionaries(keys=range(4)),
        [{key: float(count) for key, count in row.items()} for row in dictionaries()],
        [{key: f"{count:,}" for key, count in row.items()} for row in dictionaries()],
        {"Round": 2, "COUNTS": COUNTS, "operator": {"shift": "night"}},
        {"round": "2", "counts": dict(NUMBERED[::-1])},
        {f"circuit {n}": row for n, row in NUMBERED},
        {"circuits": [{"circuit": n, "counts": row} for n, row in NUMBERED[::-1]]},
        [{"circuit": n, **row} for n, row in NUMBERED[::-1]],
        ROWS,
    ],
)
def test_shapes(read, data):
    assert read(json.dumps(data, indent=1)) == COUNTS


def test_json_lines(read):
    assert read("\n".join(map(json.dumps, ROWS))) == COUNTS


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ('{"00": -1}', "item 2: the count -1 is negative"),
        ('{"00": 0.5, "11": 0.5}', "item 2: 0.5 looks like a probability"),
        ('{"00": 1.234}', "item 2: 1.234 is not a whole number"),
        ('{"00": NaN}', "item 2: nan is not a count"),
        ('{"00": true}', "item 2: True is not a count"),
        ('{"00": [1]}', "item 2: a list or an object"),
        ('{"00": 1, "O1": 2}', "item 2: 'O1' is no outcome"),
        ('{"000": 1}', "item 2: '000' is no outcome"),
        ('{"00": 1, "00": 2}', "'00' stands twice"),
        ('{"00": 1, "0x0": 2}', "item 2: outcome 00 of circuit 2 is already given"),
        ("[1, 2, 3]", "item 2: this is not one circuit's counts"),
        ("{'00': 1}", "line 2, column 2: it is not valid JSON"),
        pytest.param('{"00": ' + "9" * 9000 + "}", "item 2: inf is not a count", id="digits"),
        pytest.param("[" * 32 + "]" * 32, "limit of 32", id="deep"),
        pytest.param("[" * 100_000, "limit of 32", id="deeper than Python's stack"),
    ],
)
def test_refusals(refusal, item, cause):
    assert cause in refusal(f'[{{"00": 5}},\n{item},\n{{"11": 5}}]')


def test_json_lines_stop_at_the_limit(refusal):
    assert "limit of 20,000 items" in refusal("[]" + " 1" * 30_000 + " not even JSON")


def test_one_circuit_is_not_a_round(refusal):
    assert "counts for each circuit" in refusal('{"00": 5, "11": 7}')


@pytest.mark.parametrize("layout", ["# Monday\n{}", "// Monday\r\n{}", "```json\n{}\n```\n"])
def test_a_comment_or_a_fence_makes_no_difference(read, layout):
    assert read(layout.format(json.dumps(COUNTS, indent=1))) == COUNTS


@pytest.mark.parametrize(
    "mark",
    [
        lambda r, n: {"metadata": {"round": r, "circuit": n, "time": 1.7e9}},
        lambda r, n: {"Metadata": {"Round": str(r), "Circuit": str(n)}, "job_id": "a"},
        lambda r, n: {"metadata": {"circuit_metadata": {"round": r, "circuit": n}}},
        lambda r, n: {"header": {"name": f"round{r}_circuit{n}"}},
        lambda r, n: {"metadata.round": r, "metadata.circuit": n},
    ],
)
def test_metadata_name_the_circuit_and_the_round(read, refusal, mark):
    def write(number):
        return json.dumps([{"counts": row, **mark(number, n)} for n, row in NUMBERED[::-1]])

    assert read(write(2)) == COUNTS
    assert "counts of round 3" in refusal(write(3))


def test_metadata_that_name_no_circuit_leave_the_order_to_decide(read):
    items = [{"counts": row, "metadata": {"qubit": 4, "00": 9}} for row in dictionaries()]
    assert read(json.dumps(items)) == COUNTS
    assert read(json.dumps({"metadata": {"round": 2}, **dict(NUMBERED)})) == COUNTS


@pytest.mark.parametrize(
    ("outer", "inner", "cause"),
    [
        ({"metadata": {"round": 3}}, {}, "counts of round 3"),
        ({"round": 3}, {"round": 2}, "both as round 3 and as round 2"),
        ({}, {"round": 2, "metadata": {"round": 3}}, "both as round 3 and as round 2"),
        ({}, {"metadata": {"control_x": 0.654321}}, "control_x is '0.654321'"),
    ],
)
def test_no_mark_of_another_plan_is_overlooked(refusal, outer, inner, cause):
    items = [{"counts": row, **inner} for row in dictionaries()]
    assert cause in refusal(json.dumps({**outer, "results": items}))
