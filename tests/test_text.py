import csv
import io

import numpy as np
import pytest

from qmetro_circuits.text import format_csv, format_html, format_pairs, format_table


def test_columns_align_by_what_a_terminal_shows_and_markup_stays_text():
    rows = [["name", "β̂x"], ["日本", "1"], ["[red]\x1b", "22"]]
    assert format_table(rows, words=1) == "name       β̂x\n日本        1\n[red]\\x1b  22"


def test_a_narrow_table_wraps_and_loses_nothing():
    lines = format_table([["one two three four", "5"]], words=1, width=13).split("\n")
    assert [line.split() for line in lines] == [["one", "two", "5"], ["three", "four"]]


def test_warnings_wrap_and_paths_do_not():
    path = "a folder/" * 30
    first, *rest = format_pairs([("saved in", path), ("warning", "word " * 50)]).split("\n")
    assert first == f"saved in  {path}"
    assert len(rest) == 3 and max(map(len, rest)) <= 100


def test_no_cell_heading_or_caption_becomes_html():
    page = format_html([['"><b>'], ["<b>\ud800"]], words=1, caption="<b>")
    assert b"<b>" not in page.encode()


@pytest.mark.parametrize("formula", ["=1", "+1", "-1", "@a", " =1", "\t=1"])
def test_a_formula_is_quoted_and_a_number_is_not(formula):
    (row,) = csv.reader(io.StringIO(format_csv([[formula, np.float64(-0.1), np.nan, "", None]])))
    assert row[0].startswith("'") and row[1:] == ["-0.1", "", "", ""]
