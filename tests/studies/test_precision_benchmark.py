import math

import pytest

from benchmarks import precision


def run(capsys, *arguments):
    code = precision.main([*map(str, arguments), "--workers", "1"])
    lines = [line.split("|") for line in capsys.readouterr().out.splitlines()[2:] if "|" in line]
    return code, {cells[3].strip(): [cell.strip() for cell in cells[6:8]] for cells in lines}


def test_the_table_holds_the_figures_of_the_log_and_a_miss_fails(capsys, tmp_path, read_log):
    code, table = run(capsys, "--cases", "depolarizing", "--scale", 0.002, "--out", tmp_path)
    squares = [math.dist(row["beta"], row["beta_hat"]) ** 2 for row in read_log(tmp_path)]
    limit = 3 * math.e**2 * 0.01**2 / (4 * 12_000)
    measured = float(table["error² / (3e²γ²/4N)"][0].split()[0])
    assert measured == pytest.approx(sum(squares) / 4 / limit, abs=0.051)
    # No share of four runs lies between 93% and 97%.
    assert (code, table["coverage"][1]) == (1, "**missed**")


@pytest.mark.parametrize(
    ("value", "verdict"),
    [(1.1, "goal met"), (1.25, "must met"), (1.31, "**missed**"), (math.nan, "**missed**")],
)
def test_verdicts(value, verdict):
    assert precision.judge(value, *precision.BENCHMARKS["auto"].figures["κ"]) == verdict
