"""A user's file as text, within the limits on its size."""

import json

from qmetro_circuits.errors import InputError

#: Cells, lines, lists and objects together. Each costs far more memory than its one byte.
MAX_ITEMS = 250_000
TOO_MANY_CELLS = (
    f"it has more than the limit of {MAX_ITEMS:,} cells; save one round's counts alone."
)

_OTHER_FORMATS = {
    b"PK\x03\x04": "an archive within an archive",
    b"\x1f\x8b": "an archive within an archive",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old format, or with a password",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
}


def decode(content: bytes) -> str:
    """Return text in UTF-8, UTF-16, UTF-32 or a legacy code page, without a byte-order mark."""
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise InputError(f"it is {kind}; save the counts as CSV, JSON or .xlsx.")
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise InputError(
                f"it starts as {encoding.upper()} text but is cut off or damaged; save it again."
            ) from None
        # Names and digits are ASCII, so a wrong code page can only garble a title or a note.
        text = content.removeprefix(b"\xef\xbb\xbf").decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError("it is not a text file; save the counts as CSV or JSON.")
    if not text.strip():
        raise InputError("it is empty; save the counts in it.")
    if sum(map(text.count, ",;|\t\r\n[{")) > MAX_ITEMS:
        raise InputError(TOO_MANY_CELLS)
    return text
