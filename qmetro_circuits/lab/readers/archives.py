"""Zip and gzip, unpacked within the limit on a file's size, whatever they claim to hold."""

import gzip
import io
import zipfile
import zlib

from qmetro_circuits.errors import InputError
from qmetro_circuits.limits import MAX_FILE_BYTES

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
MAX_MEMBERS = 1000

# Pictures, styles and a Mac's own files hold no counts, however large they are.
_SKIPPED = ("xl/media/", "xl/embeddings/", "xl/styles.xml", "__MACOSX/")
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


def unpack(content: bytes) -> dict[str, bytes]:
    """Return the files in an archive, by name."""
    try:
        if content.startswith(GZIP):
            with gzip.open(io.BytesIO(content)) as file:
                return {"": _check_size(file.read(MAX_FILE_BYTES + 1), MAX_FILE_BYTES)}
        return _unzip(content)
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            "it is a workbook or an archive, but cut off, damaged or locked; save it again."
        ) from None


def _unzip(content: bytes) -> dict[str, bytes]:
    if content.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise InputError(f"it holds more than the limit of {MAX_MEMBERS:,} files; save one alone.")
    files, room = {}, MAX_FILE_BYTES
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            if member.filename.startswith(_SKIPPED) or member.filename.endswith("/"):
                continue
            # Python inflates the other methods whole, however little is asked for.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("it is compressed in an unusual way; unpack it first.")
            with archive.open(member) as file:
                files[member.filename] = _check_size(file.read(room + 1), room)
            room -= len(files[member.filename])
    return files


def _check_size(content: bytes, room: int) -> bytes:
    if len(content) > room:
        raise InputError(
            f"it unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB; "
            "save one round's counts alone."
        )
    return content
