import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.datasets.pygsti_text import find_ideal, read_dataset
from qmetro_circuits.datasets.sequences import fold
from qmetro_circuits.theory.rotations import to_unitary

NEW = "## Columns = 0 count, 1 count\n"


@pytest.fixture
def read(tmp_path):
    """Return a function from a file's text to its circuits as labels, each with its counts."""

    def read(text, gate="Gx", encoding="utf-8"):
        (tmp_path / "data.txt").write_bytes(text.encode(encoding))
        data, _ = read_dataset(tmp_path / "data.txt", gate)
        labels = {symbol: label for label, symbol in data.symbols.items()}
        flat = (
            start + period * repeats + end
            for start, period, repeats, end in data.align(delays=False)
        )
        return [([*map(labels.get, text)], c) for text, c in zip(flat, data.counts, strict=True)]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Gx(GyGx)^2 30.0 100 0 0",
        "## Columns = plus count, count total\r\nGxGyGxGyGx\t30\t100\r\n",
        "## Columns = 1 frequency, count total\n(GxGy)^2*Gx 0.3 100",
        "# A title\n## Columns = 1 count, 0 count\n\nrho0Gx^1((Gy)(Gx))^2Mdefault 30 70 # {'a': 1}",
        "[Gx][Gy]{}GxGyGx@(0) 1:30 0:70\nGy BAD",
        NEW + "GxGyGxGyGx 70 30\nGy -- --",
        "GxGyGxGyGx\ntimes: 0 0 1.5\noutcomes: 0 1 0\nrepetitions: 45 30.0 25\naux: {'a': 1}\n\n",
        f"## Outcomes = 0, 1\nGx(GyGx)^2\ntimes:{' 0' * 100}\noutcomes:{' 0' * 70}{' 1' * 30}",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_way_to_write_a_line(read, text, encoding):
    assert read(text, encoding=encoding) == [(["Gx", "Gy", "Gx", "Gy", "Gx"], (70, 30))]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("GxGfoo 1 2", "'Gfoo' is not known"),
        ("Gx:0Gx:1 1 2", "two qubits"),
        ("[Gx:0Gy:1] 1 2", "no part of a circuit"),
        ("(Gx 1 2", "never closed"),
        ("Gx) 1 2", "no part of a circuit"),
        ("Gx 1", "a number for each"),
        ("Gx", "a number for each"),
        ("Gx 0110", "a number for each"),
        ("Gx\ntimes: 0 1\noutcomes: 0", "each of its times"),
        ("Gx\ntimes: 0\noutcomes: 01", "each of its times"),
        ("Gx\ntimes: 0 1\noutcomes: 0 0\nrepetitions: 5 -2", "whole repetitions"),
        ("times: 0 1", "no part of a circuit"),
        ("## Columns = DS0 0 count, DS0 1 count", "no column of one qubit"),
        ("Gx 1 2 3", "a number for each"),
        ("Gx -1 2", "whole number"),
        ("Gx 0.5 0.5", "whole number"),
        ("Gx nan 2", "whole number"),
        ("((Gx)^99999)^99999 1 2", "limit of 100,000 gates"),
        ("(" * 99 + "Gx" + ")" * 99 + " 1 2", "nest beyond the limit"),
        ("## Columns = 00 count, 01 count", "no column of one qubit"),
    ],
)
def test_a_broken_line_is_named(read, line, cause):
    with pytest.raises(qm.InputError, match=f"line 3: .*{cause}"):
        read(f"{NEW}{{}} 1 2\n{line}")


@pytest.mark.parametrize(
    "text",
    ["Gx 1 2\n" * 20_001, "*" * 500_001, "Gx" * 100_001 + " 1 2"],
    ids=["circuits", "marks", "gates"],
)
def test_a_file_beyond_the_limits_is_refused(read, text):
    with pytest.raises(qm.InputError, match="the limit of"):
        read(text)


def test_new_columns_without_their_header_are_refused(read):
    with pytest.raises(qm.InputError, match="## Columns = 0 count, 1 count"):
        read("Gx 45 55\n{} 99 1")


def write_circuit(rng, depth=0):
    """Return a random circuit's text, and its gates."""
    text, gates = "", []
    for _ in range(rng.integers(1, 4)):
        part, own = (label := str(rng.choice(["Gx:0", "Gypi:0", "Gi:0"]))), [label]
        if depth < 2 and rng.random() < 0.4:
            (part, own), power = write_circuit(rng, depth + 1), rng.integers(0, 12)
            part, own = f"({part})^{power}", own * power
        text, gates = text + part, gates + own
    return text, gates


def test_random_files_are_read_and_damaged_ones_are_refused_or_read(read):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(300):
        texts, gates = zip(*(write_circuit(rng) for _ in range(4)), strict=True)
        text = NEW + "".join(f"Gx:0{line}@(0) 3 4\n" for line in texts)
        assert read(text) == [(["Gx:0", *own], (3, 4)) for own in gates]
        letters = [*text]
        for place in rng.integers(0, len(text), rng.integers(1, 4)):
            letters[place] = rng.choice([*"()^[]{}:;@#-.e9G \n\0é²", "", "inf", "1e999"])
        try:
            assert all(min(counts) >= 0 for _, counts in read("".join(letters)))
        except qm.InputError:
            refused += 1
    assert 150 < refused < 300


def test_repeats_are_found_in_a_flat_circuit():
    start, period, repeats, end = fold("yyy" + "xxiy" * 2048 + "xxx")
    assert (len(period), len(start + end) < 12, repeats > 2045) == (4, True, True)


def test_against_pygsti(read, tmp_path):
    pygsti = pytest.importorskip("pygsti")
    from pygsti.modelpacks import smq1Q_XYI

    for name, matrix in pygsti.tools.internalgates.standard_gatename_unitaries().items():
        if np.shape(matrix) == (2, 2) and not callable(matrix):
            assert abs(np.vdot(to_unitary(find_ideal(name)), matrix)) == pytest.approx(2), name
    model = smq1Q_XYI.target_model().rotate((0.01, 0, 0)).depolarize(1e-3, 0.02)
    circuits = smq1Q_XYI.create_gst_experiment_design(32).all_circuits_needing_data
    data, path = pygsti.data.simulate_data(model, circuits, 500, seed=1), tmp_path / "theirs.txt"
    for columns in (False, True):
        pygsti.io.write_dataset(str(path), data, fixed_column_mode=columns)
        assert read(path.read_text(), "Gxpi2") == [
            ([str(layer) for layer in circuit], (data[circuit]["0"], data[circuit]["1"]))
            for circuit in data
        ]
    timed = pygsti.data.simulate_data(model, circuits[:20], 50, seed=1, times=[0, 1, 2.5])
    pygsti.io.write_dataset(str(tmp_path / "timed.txt"), timed, with_times=True)
    found = read((tmp_path / "timed.txt").read_text(), "Gxpi2")
    assert [c for _, c in found] == [tuple(timed[c].counts.get(b, 0) for b in "01") for c in timed]
    value, sigma = qm.fit(path, "Gxpi2", 0.05).derived["over_rotation"]
    assert abs(value - 0.01) < 4 * sigma < 0.003
