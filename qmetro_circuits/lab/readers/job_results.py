"""Counts in the saved result of a job, or of several: Qiskit's `Result`, or a Sampler's.

Runtime's own decoders import the classes that a file names and inflate its data without a bound.
Only bits are needed here, so they are read from the plain JSON.
"""

import base64
import math
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells
from qmetro_circuits.lab.readers.cells import Cell
from qmetro_circuits.lab.readers.tally import MAX_ROWS, Record, read_metadata

#: The shots of all circuits. Runtime allows ten million in a job.
MAX_JOB_SHOTS = 20_000_000

Bytes = NDArray[np.uint8]
#: An object of a result, taken on trust: `read_job_results` reports whatever does not fit.
Json = Mapping[str, Any]
_Pubs = Iterator[tuple[Bytes, int, Json | None]]

_TOO_MANY_SHOTS = (
    f"the data is larger than its shape or the limit of {MAX_JOB_SHOTS:,} shots; "
    "save the counts as JSON."
)
_FLIPS = "measurement_flips."
_NPY_START = b"\x93NUMPY\x01\x00"
_NPY_HEADER = re.compile(
    rb"\{'descr': '\|u1', 'fortran_order': \w+, 'shape': \(([0-9, ]+)\), \}\s*"
)
_MAX_NPY_HEADER = 1024
_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error)
_SAVE_RESULT = "json.dump(result.to_dict(), file, default=str)"
_SAVE_PUBS = "json.dump(list(job.result()), file, cls=RuntimeEncoder)"
# Qiskit calls a circuit that has no name circuit-41, circuit-42 and so on.
_UNNAMED = re.compile(r"circuit-[1-9][0-9]*")


@dataclass(frozen=True)
class Experiment:
    """One circuit of a job's result."""

    counts: Mapping[str, Cell]
    metadata: Mapping[str, object]
    name: str = ""


def read_job_results(data: object) -> list[Record] | None:
    """Return a record for each circuit in parsed JSON, or None if it is no job's result."""
    listed = data if isinstance(data, list) and data else [data]
    results = [result if isinstance(result, dict) else {} for result in listed]
    if all(map(_is_backend_result, results)):
        source, kind, remedy = _read_backend_results(results), "Result", _SAVE_RESULT
    elif all(map(_is_runtime_result, results)):
        source, kind, remedy = _read_runtime_results(results), "Sampler result", _SAVE_PUBS
    else:
        return None
    experiments: list[Experiment] = []
    try:
        for experiment in source:
            if len(experiments) == MAX_ROWS:
                raise InputError(f"the limit is {MAX_ROWS:,} circuits; save one round alone.")
            experiments.append(experiment)
        return _to_records(experiments)
    except InputError as error:
        raise InputError(f"circuit {len(experiments) + 1}: {error}") from None
    except _DAMAGE:
        raise InputError(
            f"circuit {len(experiments) + 1}: this is not a whole {kind}; "
            f"save it again with {remedy}."
        ) from None


def _is_backend_result(data: Json) -> bool:
    return data.get("__type__") == "Result" or {"results", "success"} <= data.keys()


def _read_backend_results(results: Sequence[Json]) -> Iterator[Experiment]:
    """Read `Result.to_dict()`, whose keys are hexadecimal, with bit 0 the first classical bit."""
    for result in results:
        for entry in result.get("__value__", result)["results"]:
            header, data = entry.get("header") or {}, entry["data"]
            if not entry["success"]:
                raise InputError(f"it failed ({cells.quote(entry.get('status'))}); run it again.")
            if str(entry.get("meas_level", 2)) not in ("2", "2.0", "MeasLevel.CLASSIFIED"):
                raise InputError("the shots are not bits; run with meas_level=2.")
            if "counts" not in data and "memory" not in data:
                raise InputError("it has no counts; keep the circuit's measurements.")
            width = int(header.get("memory_slots", 2))
            if width not in (1, 2):
                _check_registers(header.get("creg_sizes") or [""])
            counts = data["counts"] if "counts" in data else Counter(data["memory"])
            if _check_bits(width) == 1:
                counts = {key.removeprefix("0x"): count for key, count in counts.items()}
            name = header.get("name") or entry.get("name") or ""
            yield Experiment(counts, header.get("metadata") or {}, str(name))


def _to_records(experiments: Sequence[Experiment]) -> list[Record]:
    """Match the circuits by their metadata, or else by their names, or else by their order."""
    names = [cells.read_circuit_name(experiment.name) for experiment in experiments]
    if not cells.is_numbering([name.get("circuit", "") for name in names]):
        names = [
            {} if _UNNAMED.fullmatch(experiment.name) else name
            for experiment, name in zip(experiments, names, strict=True)
        ]
    records = []
    for number, (experiment, name) in enumerate(zip(experiments, names, strict=True), start=1):
        labels: dict[str, Cell] = {"circuit": number, **name, **read_metadata(experiment.metadata)}
        counts = list(experiment.counts.items()) or [("00", 0)]
        records.append(Record(f"circuit {number}", counts, labels))
    return records


def _is_runtime_result(data: Json) -> bool:
    """Tell whether parsed JSON is in one of Runtime's three formats."""
    return "__type__" in data or {"schema_version", "data"} <= {*data} or _has_samples(data)


def _has_samples(data: Mapping[str, object]) -> bool:
    pubs = data.get("results", [data])
    first = pubs[0] if isinstance(pubs, list) and pubs else None
    registers = first.get("data") if isinstance(first, dict) else None
    values = registers.values() if isinstance(registers, dict) else ()
    return any(isinstance(register, dict) and "samples" in register for register in values)


def _read_runtime_results(results: Sequence[Json]) -> Iterator[Experiment]:
    """Yield each pub of the results, one job after another."""
    reader = _Reader()
    for data in results:
        read = reader.pubs if "__type__" in data else reader.items
        for outcomes, width, metadata in (reader.samples if _has_samples(data) else read)(data):
            counts = {f"{n:0{width}b}": int(np.sum(outcomes == n)) for n in range(2**width)}
            yield Experiment(counts, metadata or {})


class _Reader:
    """Yields each circuit's outcomes (one a shot), bits and metadata, within `MAX_JOB_SHOTS`."""

    def __init__(self) -> None:
        self.shots_left = MAX_JOB_SHOTS

    def pubs(self, data: Json) -> _Pubs:
        """Read the format of `RuntimeEncoder`."""
        is_whole = data["__type__"] == "PrimitiveResult"
        for pub in data["__value__"]["pub_results"] if is_whole else [data]:
            pub = _unwrap(pub, "SamplerPubResult", "PubResult")
            registers = _unwrap(pub["data"], "DataBin")["fields"]
            bits = _unwrap(registers[_check_registers(list(registers))], "BitArray")
            size = _check_bits(bits["num_bits"])
            raw = _inflate(_unwrap(bits["array"], "ndarray"), self.shots_left + _MAX_NPY_HEADER)
            start = 10 + int.from_bytes(raw[8:10], "little")
            header = _NPY_HEADER.fullmatch(raw[10 : min(start, _MAX_NPY_HEADER)])
            if not raw.startswith(_NPY_START) or header is None:
                raise ValueError("not an array of bytes")
            *sweep, shots, width = map(int, header[1].split(b","))
            _check_sweep(sweep)
            if width != 1 or len(raw) != start + shots:
                raise ValueError("the data does not fit its shape")
            self.spend(shots)
            metadata = (pub.get("metadata") or {}).get("circuit_metadata")
            yield np.frombuffer(raw, np.uint8, offset=start) & np.uint8(2**size - 1), size, metadata

    def items(self, data: Json) -> _Pubs:
        """Read the executor's format, in which twirled shots come with their bit flips."""
        if not re.fullmatch(r"v[012]\.[0-9]+", data["schema_version"]):
            raise InputError("the result's schema is newer than v2; save its counts as JSON.")
        compressed = data["schema_version"].startswith("v2")
        notes = (data.get("passthrough_data") or {}).get("post_processor") or {}
        for index, item in enumerate(data["data"]):
            tensors = item["results"]
            name = _check_registers([key for key in tensors if not key.startswith(_FLIPS)])
            *sweep, _, width = tensors[name]["shape"]
            width = _check_bits(width)
            _check_sweep(sweep[1:] if notes.get("twirling") else sweep)
            bits = self.tensor(tensors[name], compressed)
            if _FLIPS + name in tensors:
                bits ^= self.tensor(tensors[_FLIPS + name], compressed)
            self.spend(bits.size // width)
            metadata = notes["circuits_metadata"][index] if notes.get("circuits_metadata") else {}
            yield np.packbits(bits, axis=-1, bitorder="little"), width, metadata

    def samples(self, data: Json) -> _Pubs:
        """Read the format of IBM's REST interface, which has a hexadecimal text for each shot."""
        for pub in data.get("results", [data]):
            register = pub["data"][_check_registers(list(pub["data"]))]
            samples, width = register["samples"], _check_bits(float(register["num_bits"]))
            while samples and isinstance(samples[0], list):
                _check_sweep([len(samples)])
                samples = samples[0]
            self.spend(len(samples))
            values = {text: int(text, 16) for text in set(samples)}
            for text, value in values.items():
                if not (text.lower().startswith("0x") and value < 2**width):
                    raise InputError(
                        f"the sample {cells.quote(text)} is not one of 0x0 to {2**width - 1:#x}; "
                        "save the result as IBM gives it."
                    )
            yield np.array([values[text] for text in samples], np.uint8), width, pub.get("metadata")

    def tensor(self, model: Json, compressed: bool) -> Bytes:
        """Return a tensor of packed bits, one to a byte."""
        if model["dtype"] != "bool":
            raise InputError("the shots are not bits; run with meas_type='classified'.")
        shape = model["shape"]
        if not 2 <= len(shape) <= 8 or not all(type(n) is int and n > 0 for n in shape):
            raise ValueError("not a shape")
        size = math.prod(shape)
        if size > 2 * self.shots_left:
            raise InputError(_TOO_MANY_SHOTS)
        length = -(-size // 8)
        encoded = model["data"]
        raw = _inflate(encoded, length) if compressed else base64.b64decode(encoded, validate=True)
        if len(raw) != length:
            raise ValueError("the data does not fit its shape")
        bits = np.unpackbits(np.frombuffer(raw, np.uint8), count=size, bitorder="little")
        return bits.reshape(shape)

    def spend(self, shots: int) -> None:
        self.shots_left -= shots
        if self.shots_left < 0:
            raise InputError(_TOO_MANY_SHOTS)


def _inflate(encoded: str, limit: int) -> bytes:
    inflater = zlib.decompressobj()
    raw = inflater.decompress(base64.b64decode(encoded, validate=True), limit + 1)
    if len(raw) > limit:
        raise InputError(_TOO_MANY_SHOTS)
    if not inflater.eof:
        raise zlib.error("the data is cut off")
    return raw


def _unwrap(value: Json, *types: str) -> Any:
    if value["__type__"] not in types:
        raise ValueError("unexpected type")
    return value["__value__"]


def _check_registers(registers: Sequence[str]) -> str:
    """Return the name of a circuit's classical register, if it has just one."""
    if len(registers) != 1:
        raise InputError(
            f"it has {len(registers)} classical registers; measure into one register of two bits. "
            "The circuits that ask writes need no measure_all()."
        )
    return registers[0]


def _check_bits(width: object) -> int:
    """Return the bits of a register: the probe's and the ancilla's, or the probe's alone."""
    if width not in (1, 2):
        raise InputError("its register is not of two bits; measure the probe and the ancilla only.")
    return 1 if width == 1 else 2


def _check_sweep(shape: Sequence[int]) -> None:
    if any(length != 1 for length in shape):
        raise InputError("it sweeps parameters; run each circuit of the round as a pub of its own.")
