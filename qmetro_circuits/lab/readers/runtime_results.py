"""Counts in a Sampler result that was saved from IBM Runtime.

Runtime's own decoders import the classes that a file names and inflate its data without a bound.
Only bits are needed here, so they are read from the plain JSON.
"""

import base64
import math
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells
from qmetro_circuits.lab.readers.tally import Experiment

#: The shots of all circuits. Runtime allows ten million in a job.
MAX_JOB_SHOTS = 20_000_000

Bytes = NDArray[np.uint8]
#: An object of a result, taken on trust: `read_job_results` reports whatever does not fit.
Json = Mapping[str, Any]
_Pubs = Iterator[tuple[Bytes, int, Json | None]]

_FLIPS = "measurement_flips."
_NPY_START = b"\x93NUMPY\x01\x00"
_NPY_HEADER = re.compile(
    rb"\{'descr': '\|u1', 'fortran_order': \w+, 'shape': \(([0-9, ]+)\), \}\s*"
)
_MAX_NPY_HEADER = 1024


def is_runtime_result(data: Json) -> bool:
    """Tell whether parsed JSON is in one of Runtime's three formats."""
    return "__type__" in data or {"schema_version", "data"} <= {*data} or _has_samples(data)


def _has_samples(data: Mapping[str, object]) -> bool:
    pubs = data.get("results", [data])
    first = pubs[0] if isinstance(pubs, list) and pubs else None
    registers = first.get("data") if isinstance(first, dict) else None
    values = registers.values() if isinstance(registers, dict) else ()
    return any(isinstance(register, dict) and "samples" in register for register in values)


def read_runtime_results(results: Sequence[Json]) -> Iterator[Experiment]:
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
            bits = _unwrap(registers[check_registers(list(registers))], "BitArray")
            size = check_bits(bits["num_bits"])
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
            name = check_registers([key for key in tensors if not key.startswith(_FLIPS)])
            *sweep, _, width = tensors[name]["shape"]
            width = check_bits(width)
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
            register = pub["data"][check_registers(list(pub["data"]))]
            samples, width = register["samples"], check_bits(float(register["num_bits"]))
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
        shape = _to_shape(model["shape"])
        size = math.prod(shape)
        if size > 2 * self.shots_left:
            raise _too_many_shots()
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
            raise _too_many_shots()


def _too_many_shots() -> InputError:
    return InputError(
        f"the data is larger than its shape or the limit of {MAX_JOB_SHOTS:,} shots; "
        "save the counts as JSON."
    )


def _inflate(encoded: str, limit: int) -> bytes:
    inflater = zlib.decompressobj()
    raw = inflater.decompress(base64.b64decode(encoded, validate=True), limit + 1)
    if len(raw) > limit:
        raise _too_many_shots()
    if not inflater.eof:
        raise zlib.error("the data is cut off")
    return raw


def _unwrap(value: Json, *types: str) -> Any:
    if value["__type__"] not in types:
        raise ValueError("unexpected type")
    return value["__value__"]


def check_registers(registers: Sequence[str]) -> str:
    """Return the name of a circuit's classical register, if it has just one."""
    if len(registers) != 1:
        raise InputError(
            f"it has {len(registers)} classical registers; measure into one register of two bits. "
            "The circuits that ask writes need no measure_all()."
        )
    return registers[0]


def check_bits(width: object) -> int:
    """Return the bits of a register: the probe's and the ancilla's, or the probe's alone."""
    if width not in (1, 2):
        raise InputError("its register is not of two bits; measure the probe and the ancilla only.")
    return 1 if width == 1 else 2


def _check_sweep(shape: Sequence[int]) -> None:
    if any(length != 1 for length in shape):
        raise InputError("it sweeps parameters; run each circuit of the round as a pub of its own.")


def _to_shape(shape: Sequence[int]) -> tuple[int, ...]:
    if not 2 <= len(shape) <= 8 or not all(type(n) is int and n > 0 for n in shape):
        raise ValueError("not a shape")
    return tuple(shape)
