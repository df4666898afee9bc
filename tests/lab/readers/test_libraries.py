"""A round of real size, as NumPy, pandas, openpyxl and Qiskit themselves write it."""

import gzip
import io
import json
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

import qmetro_circuits as qm
from qmetro_circuits.errors import InputError, QmetroWarning
from qmetro_circuits.lab.readers.counts_file import read_counts
from qmetro_circuits.lab.sheet import COUNT_COLUMNS, tabulate
from tests.lab.samples import KEYS, dictionaries

pytestmark = pytest.mark.filterwarnings("error::qmetro_circuits.errors.QmetroWarning")

APPARATUS = qm.Apparatus(twirl="full")
PLAN = qm.Controller(1e5, apparatus=APPARATUS).ask()
RANDOM = np.random.default_rng(3)
COUNTS = np.array([RANDOM.multinomial(s.shots, [0.6, 0.25, 0.1, 0.05]) for s in PLAN.settings])
NUMBERS = np.arange(1, len(COUNTS) + 1)
NAMES = [f"circuit-{n:03d}" for n in NUMBERS]
SHEET = pd.DataFrame(tabulate(PLAN, APPARATUS)).join(pd.DataFrame(COUNTS, columns=COUNT_COLUMNS))
SPARSE = pd.DataFrame(dictionaries(COUNTS.tolist()))
LONG = SPARSE.assign(circuit=NUMBERS).melt("circuit", var_name="outcome", value_name="count")


def shuffle(frame):
    return frame.sample(frac=1, random_state=1)


FRAMES = {
    "sheet": SHEET,
    "shuffled sheet": shuffle(SHEET),
    "circuit as the index": shuffle(SHEET.set_index("circuit")),
    "with text": SHEET.assign(Notes="bell pair", setting="a", state="done"),
    "dictionaries": SPARSE,
    "shuffled dictionaries": shuffle(SPARSE),
    "named": shuffle(SPARSE.set_axis(NAMES)),
    "files": shuffle(SPARSE.assign(file=[f"C:\\lab\\round-001\\{n}.qasm" for n in NAMES])),
    "array": pd.DataFrame(COUNTS),
    "numbered array": pd.DataFrame(np.column_stack([NUMBERS, COUNTS])),
    "long": shuffle(LONG.dropna()),
    "a column for each circuit": shuffle(SPARSE.set_axis(NAMES)).T,
    "a column for each position": SPARSE.T,
}
NEED_THE_INDEX = ("circuit as the index", "shuffled dictionaries", "named", "a column for each")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "counts"


def read(path):
    return read_counts(path, PLAN, columns=list(SHEET))


def assert_reads(path):
    np.testing.assert_array_equal(read(path), COUNTS)


def test_the_sample_has_outcomes_that_never_came_up():
    assert SPARSE.isna().any(axis=None)


@pytest.mark.parametrize("name", FRAMES)
def test_whatever_pandas_writes(path, name):
    frame = FRAMES[name]
    texts = [frame.to_csv(), frame.to_csv(sep=";", decimal=","), frame.to_csv(sep="\t")]
    texts += [frame.to_json(orient=orient) for orient in ("columns", "index", "split")]
    texts += [json.dumps(frame.to_dict(orient)) for orient in ("dict", "tight", "index")]
    if not name.startswith("a column"):
        texts += [frame.to_json(orient="table")]
    if not name.startswith(NEED_THE_INDEX):
        texts += [frame.to_csv(index=False), frame.to_json(orient="split", index=False)]
        texts += [frame.to_json(orient="records", lines=lines) for lines in (False, True)]
        texts += [json.dumps(frame.to_dict("list"))]
    for text in texts:
        path.write_text(text)
        assert_reads(path)
    frame.to_excel(book := path.with_suffix(".xlsx"))
    assert_reads(book)


@pytest.mark.parametrize("name", ["sheet", "shuffled sheet", "array", "numbered array"])
def test_pandas_without_headings(path, name):
    frame = FRAMES[name]
    for text in (frame.to_json(orient="values"), frame.to_csv(header=False), frame.to_string()):
        path.write_text(text)
        assert_reads(path)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ", "])
@pytest.mark.parametrize("style", ["%d", "%.18e", "%8.1f"])
def test_savetxt(path, delimiter, style):
    numbered = np.column_stack([NUMBERS, COUNTS])[::-1]
    long = LONG.dropna().to_numpy(dtype=float)
    for table, header in [
        (COUNTS, ""),
        (COUNTS.T, ""),
        (COUNTS, "Monday's counts"),
        (COUNTS[:, ::-1], "11 10 01 00"),
        (numbered, ""),
        (numbered - [1, 0, 0, 0, 0], "circuit,00,01,10,11"),
        (numbered, "NV 3\ncircuit 00 01 10 11"),
        (long, "circuit outcome count"),
    ]:
        np.savetxt(path, table, style, delimiter, header=header, footer="ended at 5")
        assert_reads(path)


def test_numpys_own_formats_and_compressed_files(path):
    for array in (COUNTS, np.asfortranarray(COUNTS, ">f4"), SHEET.to_records()):
        np.save(path, array)
        assert_reads(path.with_suffix(".npy"))
    np.savez_compressed(path, times=NUMBERS, counts=COUNTS)
    assert_reads(path.with_suffix(".npz"))
    for suffix in (".gz", ".zip"):
        SHEET.to_csv(path.with_suffix(suffix))
        assert_reads(path.with_suffix(suffix))


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array(dictionaries()), "holds objects"),
        (COUNTS.ravel(), "has the shape"),
        (COUNTS / 100, "probability"),
        (np.column_stack([NUMBERS, COUNTS[:, :3]]), "not plainly the four counts"),
    ],
)
def test_arrays_that_are_not_counts(path, array, cause):
    np.save(path, array)
    with pytest.raises(InputError, match=cause):
        read(path.with_suffix(".npy"))


@pytest.mark.parametrize("pattern", ["circuit-{:03d}.qasm", "round1_circuit{}", "Circuit {}"])
def test_json_is_matched_by_name(path, pattern):
    named = {pattern.format(n): row for n, row in enumerate(dictionaries(COUNTS.tolist()), 1)}
    named = dict(reversed(named.items()))
    for data in (
        named,
        {"round": 1, "device": "NV 3"} | named,
        {"names": list(named), "counts": list(named.values())},
        [{"name": name, "kind": "bell", "counts": row} for name, row in named.items()],
        [{"name": name, "kind": "bell", **row} for name, row in named.items()],
    ):
        path.write_text(json.dumps(data))
        assert_reads(path)


def test_a_name_from_another_round_is_refused(path):
    path.write_text(json.dumps({f"round3_circuit{n}": [1, 2, 3, 4] for n in NUMBERS}))
    with pytest.raises(InputError, match="counts of round 3"):
        read(path)


def test_a_key_of_two_registers_is_quoted_as_written(path):
    path.write_text(json.dumps([{"01 00": 5}] * len(COUNTS)))
    with pytest.raises(InputError, match=r"'01 00' is no outcome.*measure_all"):
        read(path)


class TestForgottenCounts:
    @pytest.mark.parametrize("key", KEYS)
    def test_a_whole_outcome_is_refused(self, path, key):
        for text in (
            SHEET.assign(**{f"count_{key}": None}).to_csv(),
            SHEET.drop(columns=f"count_{key}").to_json(),
            LONG[LONG.outcome != key].to_csv(),
        ):
            path.write_text(text)
            with pytest.raises(InputError, match=f"no circuit has counts of {key}"):
                read(path)

    def test_a_column_of_zeros_or_a_single_cell_gets_a_warning(self, path):
        SHEET.assign(count_01=0).to_csv(path)
        with pytest.warns(QmetroWarning, match="no circuit has counts of 01"):
            read(path)
        SHEET.assign(count_00=SHEET.count_00.drop(6)).to_csv(path)
        with pytest.warns(QmetroWarning, match="line 8: circuit 7 has no count of 00"):
            read(path)

    def test_an_outcome_that_never_came_up_is_fine(self, path):
        SHEET.assign(count_00=SHEET.count_00 + SHEET.count_11, count_11=None).to_csv(path)
        assert read(path).sum() == PLAN.shots


def make_circuits(name=lambda n: None, metadata=lambda n: None):
    """Return circuits whose certain outcome is their number modulo 4."""
    circuits = []
    for n in NUMBERS.tolist():
        circuit = QuantumCircuit(2, 2, name=name(n), metadata=metadata(n))
        for qubit in (0, 1):
            if n >> qubit & 1:
                circuit.x(qubit)
        circuit.measure([0, 1], [0, 1])
        circuits.append(circuit)
    return circuits


class TestJobs:
    EXPECTED = 3 * np.eye(4)[NUMBERS % 4]

    @pytest.mark.parametrize("backend", [AerSimulator(), BasicSimulator()], ids=["aer", "basic"])
    def test_a_backends_result(self, path, backend):
        for circuits in (
            make_circuits(),
            make_circuits(name="circuit-{:03d}".format)[::-1],
            make_circuits(name="round1_circuit{}".format)[::-1],
            make_circuits(metadata=lambda n: {"round": 1, "circuit": n})[::-1],
        ):
            jobs = [backend.run(part, shots=3).result() for part in (circuits[:9], circuits[9:])]
            path.write_text(json.dumps([job.to_dict() for job in jobs], default=str))
            np.testing.assert_array_equal(read(path), self.EXPECTED)

    def test_a_samplers_pubs_are_matched_by_their_metadata(self, path):
        circuits = make_circuits(metadata=lambda n: {"circuit": n})[::-1]
        result = StatevectorSampler().run(circuits, shots=3).result()
        for data in (result, list(result)):
            path.write_text(json.dumps(data, cls=RuntimeEncoder))
            np.testing.assert_array_equal(read(path), self.EXPECTED)

    def test_a_second_register_is_named(self, path):
        circuits = [circuit.measure_all(inplace=False) for circuit in make_circuits()]
        result = AerSimulator().run(circuits, shots=3).result()
        path.write_text(json.dumps(result, cls=RuntimeEncoder))
        with pytest.raises(InputError, match=r"2 classical registers.*measure_all"):
            read(path)


class TestWorkbooks:
    def test_a_title_a_margin_and_other_worksheets(self, path):
        with pd.ExcelWriter(path := path.with_suffix(".xlsx")) as book:
            pd.DataFrame({"Notes": ["laser drifted"]}).to_excel(book, sheet_name="notes")
            SHEET.assign(round=7, count_00=1).to_excel(book, sheet_name="old")
            SHEET.to_excel(book, sheet_name="new", startrow=3, startcol=2, index=False)
            book.sheets["new"]["A1"] = "Circuit counts, Monday"
        assert_reads(path)

    def test_two_worksheets_that_could_be_meant(self, path):
        with pd.ExcelWriter(path := path.with_suffix(".xlsx")) as book:
            for name in "ab":
                SPARSE.to_excel(book, sheet_name=name)
        with pytest.raises(InputError, match="worksheets 'a', 'b' all hold counts"):
            read(path)

    def test_a_formula_without_a_value_is_no_empty_cell(self, path):
        SPARSE.to_excel(path := path.with_suffix(".xlsx"))
        book = openpyxl.load_workbook(path)
        book.active["B3"] = "=B2+1"
        book.save(path)
        with pytest.raises(InputError, match=r"'Sheet1', row 3: '=B2\+1' is not a count"):
            read(path)

    @pytest.mark.parametrize(
        ("change", "cause"),
        [
            (lambda xml: xml + b" " * 40_000_000, "limit of 16 MiB"),
            (lambda xml: xml.replace(b"</row>", b"<c/>" * 30_000 + b"</row>"), "250,000 cells"),
            (lambda xml: xml.replace(b"</row>", b'<c r="XFD1"/></row>'), "250,000 cells"),
            (lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "damaged"),
            (lambda xml: xml[:-99], "damaged"),
        ],
    )
    def test_limits_and_damage(self, path, change, cause):
        SPARSE.to_excel(sound := io.BytesIO())
        with zipfile.ZipFile(sound) as old, zipfile.ZipFile(path, "w", 8, compresslevel=1) as new:
            for name in old.namelist():
                new.writestr(name, (change if "sheet1" in name else bytes)(old.read(name)))
        with pytest.raises(InputError, match=cause):
            read(path)


def test_an_archive_is_not_unpacked_past_the_limit(path):
    path.write_bytes(gzip.compress(bytes(10**7), 1) * 30)
    tracemalloc.start()
    with pytest.raises(InputError, match="limit of 16 MiB"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6
