import pytest

from tests.lab.samples import COUNTS, long, wide


@pytest.mark.parametrize("form", [wide, long])
class TestAsPeopleSaveIt:
    @pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", " ", ", ", " ; "])
    def test_delimiters(self, read, form, delimiter):
        assert read(form(delimiter=delimiter)) == COUNTS

    @pytest.mark.parametrize(
        "keys",
        [
            "0 1 10 11",
            "0 1 2 3",
            "0.0 1.0 10.0 11.0",
            "0x0 0X1 0x2 0x03",
            "0b00 0b1 0b10 0b11",
            "'00 '01 '10 '11",
            '="00" ="01" ="10" ="11"',
            "|00> |01> |10⟩ |11⟩",
            "count_00 COUNT_01 n10 counts-11",
        ],
    )
    def test_outcomes(self, read, form, keys):
        assert read(form(keys=keys.split())) == COUNTS

    @pytest.mark.parametrize(
        ("delimiter", "number"),
        [
            (",", '"{:,}"'.format),
            (";", "{:,}".format),
            ("\t", "{:,.2f}".format),
            (",", "{:.1f}".format),
            (",", "{:.3f}".format),
            (",", "{:.18e}".format),
            (";", "{},0".format),
            (";", "{},000".format),
            (";", lambda n: f"{n:,}".replace(",", "\N{NARROW NO-BREAK SPACE}")),
            (";", lambda n: f"{n:,}".replace(",", "'")),
            (";", lambda n: f"{n:,}".replace(",", ".") + ",00"),
        ],
    )
    def test_numbers(self, read, form, delimiter, number):
        assert read(form(delimiter=delimiter, number=number)) == COUNTS

    @pytest.mark.parametrize(
        "change",
        [
            str.upper,
            str.title,
            str.rstrip,
            lambda text: text.replace("\n", "\r\n"),
            lambda text: text.replace("\n", "\r"),
            lambda text: text.replace("\n", "\n\n,,\n"),
            lambda text: text.replace("\n", ",\n"),
            lambda text: '[NV 3] circuit, counts of 2" sample\n\n' + text,
            lambda text: "sep=,\n" + text + "Total,3675\n# laser drifted\nExported today\n",
            lambda text: text + text.splitlines()[0],
            lambda text: "".join(line + ",note\n" for line in text.splitlines()),
            lambda text: "\n".join(text.splitlines()[:1] + text.splitlines()[:0:-1]),
            lambda text: "\n".join(",".join(x.split(",")[::-1]) for x in text.splitlines()),
        ],
    )
    def test_layouts(self, read, form, change):
        assert read(change(form())) == COUNTS


@pytest.mark.parametrize(
    "text",
    [
        wide().replace("\n", "\n-,-,shots,shots,shots,shots\n", 1),
        "1000,12,0,7,\n3,2345,40,0,\n0,0,18,250,",
        "1000,0;12,0;0,0;7,0\n3,0;2345,0;40,0;0,0\n0,0;0,0;18,0;250,0",
        "1000,0 12,0 0,0 7,0\n3,0 2345,0 40,0 0,0\n0,0 0,0 18,0 250,0",
        ",0.00E+00,1.00E+00,1.00E+01,1.10E+01\n0,1000,12,0,7\n1,3,2345,40,0\n2,0,0,18,250",
        wide(delimiter=" | ").replace("\n", "\n--- | --- | --- | --- | --- | ---\n", 1),
    ],
)
def test_units_rules_and_tables_without_a_header(read, text):
    assert read(text) == COUNTS


def test_outcomes_without_counts_may_be_blank_or_left_out(read):
    assert read(wide(number=lambda n: str(n or ""))) == COUNTS
    assert read("circuit,00,11\n1,5,6\n2,0,\n3,,8") == [[5, 0, 0, 6], [0, 0, 0, 0], [0, 0, 0, 8]]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("-12", "negative"),
        ("−12", "negative"),
        ("0.25", "probability"),
        ('"0,250"', "probability"),
        ("25%", "percentage"),
        ("12.5", "not a whole number"),
        ("1.234", "can mean 1234 or 1.234"),
        ("1.000", "can mean 1000 or 1;"),
        ("1.23E+03", "lost digits"),
        ("1e99", "above the limit"),
        ("1,000", "without the comma"),
        ("nan", "not a count"),
        ("#REF!", "not a count"),
        ('"12', "never closed"),
        ("\x1b[2J", "not a count"),
    ],
)
@pytest.mark.parametrize(("form", "line"), [(wide, 4), (long, 5)])
def test_a_bad_count_is_refused_with_its_line(refusal, form, line, cell, cause):
    message = refusal("Title\n\n" + form().replace(",12", "," + cell))
    assert f"line {line}: " in message
    assert cause in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (long() + "1,1,5\n", "line 10: outcome 01 of circuit 1 is already given (line 3)"),
        (long() + "3,010,5\n", "line 10: '010' is no outcome"),
        (long() + "1,2,5\n", "line 10: the outcome '2' is decimal"),
        (long() + ",01,5\n", "line 10: '' is no circuit number"),
        (long() + "#REF!,01,5\n", "line 10: '#REF!' is no circuit number"),
        (long() + "0,01,5\n", "line 10: this round has circuits 1 to 3, and no circuit 0"),
        ("circuit,0,1\n1,5,6\n2,7,8\n3,9,9\n", "as if one qubit was measured"),
        (wide().replace(",01,", ",O1,"), "line 1: no column is named 01"),
        (wide().replace(",01,", ",00,"), "line 1: two columns are named 00"),
        (wide(keys=["p00", "p01", "p10", "p11"]), "line 1: the columns hold probabilities"),
        (long().replace("count", "Probability"), "line 1: the columns hold probabilities"),
        (wide()[:-5], "line 4: the row has 5 cells"),
        (wide(COUNTS[:2]), "circuit 3 of 3 has no counts"),
        (wide(COUNTS[:2]) + "2,3,,,,\n", "line 4: circuit 3 of 3 has no counts"),
        (wide(number=lambda n: ""), "it holds no counts"),
        (wide(number=lambda n: "0"), "every count is 0"),
        (wide().replace("\n2,3,", "\n3,3,"), "line 4: round 3 is mixed with round 2"),
        ("1,2,3,4\n5,6,7,8\n", "circuit 3 of 3 has no counts"),
        ("Dear all,\nhere they are", "is a header or a row of counts"),
        ("# I X Y Z\n" + "5 6 7 8\n" * 3, "line 1: no column holds counts"),
        ("a;b;c;d\n" + "5;6;7;8\n" * 3, "line 1: no column holds counts"),
        ("5,6,7,8,26\n" * 3, "these 5 columns are not plainly the four counts"),
        ("12,5,3,0,4,0,1,0\n" * 3, "these 8 columns"),
        ("Nr,00,01,10,11\n2,1,1,1,1\n1,2,2,2,2\n3,4,4,4,4", "'nr' puts the rows in another"),
        pytest.param(wide() + "2,1,,,,\n" * 20_000, "limit of 20,000 rows", id="rows"),
        pytest.param(wide() + "," * 2001, "line 5: the limit is 2,001 columns", id="columns"),
    ],
)
def test_an_unclear_table_is_refused(refusal, text, cause):
    assert cause in refusal(text)
