"""Counts in NumPy's own format, as `np.save` writes it. Nothing is unpickled."""

import io
import math
import warnings

import numpy as np
from numpy.lib import format as npy

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers.tables import read_table
from qmetro_circuits.lab.readers.tally import MAX_ROWS, Record, Sheet
from qmetro_circuits.lab.readers.text import MAX_ITEMS

NPY = b"\x93NUMPY"
_REMEDY = "save an array of numbers, with a row of four counts for each circuit."


def read_array(content: bytes, sheet: Sheet) -> list[Record]:
    """Return a record for each row of a table of numbers, or of an array with named fields."""
    file = io.BytesIO(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            is_first = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, is_fortran, dtype = read_header(file)
    except Exception:  # the header's parser raises many kinds
        raise InputError("it is a NumPy array, but damaged; save it again.") from None
    fields = [dtype[name] for name in dtype.names] if dtype.names else [dtype]
    if any(field.kind not in "iufU" or not field.itemsize for field in fields):
        raise InputError(f"the array holds objects, or something else than numbers; {_REMEDY}")
    if len(shape) != (1 if dtype.names else 2) or min(shape) < 1:
        raise InputError(f"the array has the shape {shape}; {_REMEDY}")
    if max(shape) > MAX_ROWS or math.prod(shape) * len(fields) > MAX_ITEMS:
        raise InputError(f"the limits are {MAX_ROWS:,} rows and {MAX_ITEMS:,} cells; {_REMEDY}")
    try:
        array = np.frombuffer(content, dtype, math.prod(shape), file.tell())
        table = array.reshape(shape, order="F" if is_fortran else "C").tolist()
    except (ValueError, SystemError):
        raise InputError("it is a NumPy array, but cut off or damaged; save it again.") from None
    rows = [(f"row {number}", row) for number, row in enumerate(table, start=1)]
    return read_table(("its fields", dtype.names) if dtype.names else None, rows, sheet)
