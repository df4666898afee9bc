import math

import pytest

from benchmarks import precision


def test_the_table_holds_the_figures_of_the_log(capsys, tmp_path, read_log):
    flags = ["--cases", "depolarizing", "--scale", "0.008", "--workers", "1"]
    assert precision.main([*flags, "--out", str(tmp_path)]) == 0
    cells = capsys.readouterr().out.splitlines()[2].split("|")
    squares = [math.dist(row["beta"], row["beta_hat"]) ** 2 for row in read_log(tmp_path)]
    limit = 3 * math.e**2 * 0.01**2 / (4 * 12_000)
    assert int(cells[2]) == len(squares) == 4
    assert float(cells[3].split()[2]) == pytest.approx(sum(squares) / 4 / limit, abs=0.051)
