"""JSON files that are readable, written durably, and known to be unchanged when read."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qmetro_circuits import limits
from qmetro_circuits.errors import RunFolderError

FORMAT_VERSION = 1
_WIDTH = 100
_MOST_VALUES = 200_000
_NOT_A_BRACKET = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|[^\[\]{}"]++', re.DOTALL)


class NewerFormatError(RunFolderError):
    """The file was written by a later release."""


def write_document(path: Path, data: Mapping[str, Any]) -> None:
    """Write `data` with its format version and checksum. The file appears whole or not at all."""
    content = json.loads(json.dumps({"format_version": FORMAT_VERSION, **data}, allow_nan=False))
    text = _format({**content, "checksum": _digest(content)}, "") + "\n"
    draft = path.with_name(f".{path.name}.partial")
    try:
        with draft.open("w", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        _sync_folder(path.parent)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)
        raise RunFolderError(
            f"Cannot write {path} ({error.strerror or error}); free some space or fix the "
            "permissions, then resume the run."
        ) from error


def read_document(path: Path) -> dict[str, Any]:
    """Return the data of a file that `write_document` wrote, or raise an error that names it."""
    try:
        if not path.is_file():
            raise RunFolderError(f"{path} is missing.")
        with path.open("rb") as file:
            raw = file.read(limits.MAX_FILE_BYTES + 1)
    except RunFolderError:
        raise
    except OSError as error:
        raise RunFolderError(f"Cannot read {path} ({error.strerror or error}).") from error
    if len(raw) > limits.MAX_FILE_BYTES:
        raise RunFolderError(f"{path} is over the limit of {limits.MAX_FILE_BYTES >> 20} MiB.")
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


def _digest(data: Mapping[str, Any]) -> str:
    """Hash the values, not the text, so that reformatting a file does not count as a change."""
    text = json.dumps(_normalise(data), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _normalise(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _normalise(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_normalise(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _format(value: Any, indent: str) -> str:
    """Indent like `json.dumps`, but keep short values, and each record of a list, on one line."""
    line = json.dumps(value)
    if not isinstance(value, dict | list) or (indent and len(line) + len(indent) < _WIDTH):
        return line
    inner = indent + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + json.dumps(item) for item in value) + f"\n{indent}]"
    rows = (f"{inner}{json.dumps(key)}: {_format(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            with contextlib.suppress(OSError):  # some network file systems cannot do this
                os.fsync(descriptor)
        finally:
            os.close(descriptor)
