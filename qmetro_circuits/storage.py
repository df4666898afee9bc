"""Files: the path check, the atomic writer, the bounded reader, the lock, and JSON documents."""

import contextlib
import hashlib
import json
import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, JsonValue, ValidationError

from qmetro_circuits import limits
from qmetro_circuits.errors import InputError, QmetroError, RunFolderError

PathLike = str | os.PathLike[str]

#: Each version has added fields, whose defaults say what the one before meant. Version 3 also keeps
#: each round's plan in a file of its own, which version 2 would not look for.
FORMAT_VERSION = 3
_WIDTH = 100
_MOST_VALUES = 200_000
_NOT_A_BRACKET = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|[^\[\]{}"]++', re.DOTALL)


class NewerFormatError(RunFolderError):
    """The file was written by a later release."""


class Record(BaseModel):
    """Stored data, checked once as it is read. A field at its default is not written."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def upgrade(cls, data: dict[str, JsonValue], version: int) -> dict[str, JsonValue]:
        """Return a file's data of format `version` as it is in the next. Migrations go here."""
        return data

    def dump(self) -> dict[str, Any]:
        """Return the record as JSON data."""
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)


_Record = TypeVar("_Record", bound=Record)


def check_path(name: str, path: object, error: type[QmetroError] = InputError) -> Path:
    """Return `path` with ~ expanded, or raise `error` about `name` if it can name no file."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise error(f"{name} is {path!r}; give a path.")
    if not os.fspath(path):
        raise error(f"{name}'s name is empty; give a path.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises on ~nobody)


def write_atomically(path: Path, text: str | bytes) -> None:
    """Write bytes or UTF-8 text durably: the file appears whole or not at all. Raises `OSError`."""
    draft = path.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        with draft.open("wb") as file:
            file.write(text.encode() if isinstance(text, str) else text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # Windows and some network file systems cannot sync a folder
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read_bounded(
    path: Path, most: int = limits.MAX_FILE_BYTES, error: type[QmetroError] = InputError
) -> bytes:
    """Return a file's bytes, or raise `error` if it cannot be read or holds over `most` of them."""
    try:
        with path.open("rb") as file:
            content = file.read(most + 1)
    except OSError as cause:
        raise error(f"{path}: it cannot be read ({cause.strerror}); check the path.") from None
    if len(content) > most:
        size = f"{most >> 20} MiB" if most >> 20 else f"{most >> 10} KiB"
        raise error(f"{path}: it is over the limit of {size}; give a smaller file.")
    return content


def lock_folder(folder: Path, busy: str) -> contextlib.ExitStack:
    """Become a folder's only writer, until the returned context is closed or the process ends.

    Args:
        folder: An existing folder.
        busy: The message of the `RunFolderError` that is raised if there is a writer already.
    """
    from filelock import FileLock, Timeout

    held = contextlib.ExitStack()
    try:
        held.enter_context(FileLock(folder / ".lock", timeout=0))
    except Timeout:
        raise RunFolderError(busy) from None
    except OSError as error:
        raise RunFolderError(
            f"Cannot lock {folder} ({error.strerror}); make it writable, or copy it."
        ) from error
    return held


def write_document(path: Path, data: Mapping[str, object]) -> None:
    """Write `data` as readable JSON, with its format version and a checksum."""
    content = json.loads(json.dumps({"format_version": FORMAT_VERSION, **data}, allow_nan=False))
    try:
        write_atomically(path, _format({**content, "checksum": _digest(content)}, "") + "\n")
    except OSError as error:
        raise RunFolderError(
            f"Cannot write {path} ({error.strerror or error}); free some space or fix the "
            "permissions, then resume the run, or start it again if it had not begun."
        ) from error


def read_record(path: Path, kind: type[_Record], what: str) -> _Record:
    """Return the record in a file of any released format, or say that it is not `what`."""
    data = read_document(path, kind)
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg'].removeprefix('Value error, ')}"
    except (LookupError, TypeError, AttributeError, OverflowError) as error:
        cause = str(error)
    raise RunFolderError(f"{path} does not describe {what} ({cause}).")


def read_document(path: Path, kind: type[Record] = Record) -> dict[str, Any]:
    """Return what `write_document` wrote, upgraded by `kind`, or raise an error that names it."""
    if not os.path.isfile(path):  # noqa: PTH113 (Path's raises in a folder that is shut)
        raise RunFolderError(f"{path} is missing.")
    raw = read_bounded(path, error=RunFolderError)
    try:
        text = raw.decode(json.detect_encoding(raw))
        if sum(map(text.count, ",[{")) > _MOST_VALUES:
            raise RunFolderError(f"{path} is over the limit of {_MOST_VALUES:,} values.")
        if is_too_deep(text):
            raise RunFolderError(f"{path} is nested beyond the limit of {limits.MAX_NESTING}.")
        data = json.loads(text, parse_constant=_refuse_constant)
    except ValueError as error:
        raise RunFolderError(f"{path} is cut short or is not JSON ({error}).") from None
    version = data.get("format_version") if isinstance(data, dict) else None
    if type(version) is not int:
        raise RunFolderError(f"{path} has no format_version, so it is not a file of a run.")
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade qmetro-circuits."
        )
    if data.pop("checksum", None) != _digest(data):
        raise RunFolderError(f"{path} was changed after it was written: its checksum is wrong.")
    del data["format_version"]
    for older in range(max(1, version), FORMAT_VERSION):
        data = kind.upgrade(data, older)
    return data


def is_too_deep(text: str) -> bool:
    """Say whether JSON text nests beyond the limit, without parsing it."""
    depth = 0
    for bracket in _NOT_A_BRACKET.sub("", text):
        depth += 1 if bracket in "[{" else -1
        if depth > limits.MAX_NESTING:
            return True
    return False


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds {name}")


def _digest(data: object) -> str:
    """Hash the values, not the text, so that reformatting a file does not count as a change."""
    text = json.dumps(_normalise(data), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _normalise(value: object) -> object:
    if isinstance(value, dict):
        return {key: _normalise(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_normalise(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _format(value: object, indent: str) -> str:
    """Indent like `json.dumps`, but keep short values, and each record of a list, on one line."""
    line = json.dumps(value)
    if not isinstance(value, dict | list) or (indent and len(line) + len(indent) < _WIDTH):
        return line
    inner = indent + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + json.dumps(item) for item in value) + f"\n{indent}]"
    rows = (f"{inner}{json.dumps(key)}: {_format(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
