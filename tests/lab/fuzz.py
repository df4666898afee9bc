"""Fuzz the readers: `pip install atheris`, then `python -m tests.lab.fuzz -max_total_time=60`.

Any input has to give counts or an `InputError` of one line.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["qmetro_circuits.lab"]):
    from qmetro_circuits.lab.readers.counts_file import read_counts

from qmetro_circuits.errors import InputError
from tests.lab.samples import FORMATS, PLAN

SHEET = (
    'Title\ncircuit;time;control_y;0;1;10;11\n1;1,2E-05;-20000;"1,000";2.0;;4\n2;;;1;;;\n3;;;;;;1'
)


def main():
    with tempfile.TemporaryDirectory() as folder:
        corpus, path = Path(folder, "corpus"), Path(folder, "input")
        corpus.mkdir()
        (corpus / "sheet").write_text(SHEET)
        for name, write in FORMATS.items():
            (corpus / name).write_text(write())

        def attempt(content):
            path.write_bytes(content)
            try:
                assert read_counts(path, PLAN).min() >= 0
            except InputError as error:
                assert str(error).isprintable()

        atheris.Setup([*sys.argv, "-timeout=5", str(corpus)], attempt)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
