"""Counts in the saved result of a job, or of several: Qiskit's `Result`, or a Sampler's."""

import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells, runtime_results
from qmetro_circuits.lab.readers.cells import Cell
from qmetro_circuits.lab.readers.tally import MAX_ROWS, Experiment, Record, read_metadata

_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error)
_SAVE_RESULT = "json.dump(result.to_dict(), file, default=str)"
_SAVE_PUBS = "json.dump(list(job.result()), file, cls=RuntimeEncoder)"
# Qiskit calls a circuit that has no name circuit-41, circuit-42 and so on.
_UNNAMED = re.compile(r"circuit-[1-9][0-9]*")


def read_job_results(data: object) -> list[Record] | None:
    """Return a record for each circuit in parsed JSON, or None if it is no job's result."""
    listed = data if isinstance(data, list) and data else [data]
    results = [result if isinstance(result, dict) else {} for result in listed]
    if all(map(_is_backend_result, results)):
        source, kind, remedy = _read_backend_results(results), "Result", _SAVE_RESULT
    elif all(map(runtime_results.is_runtime_result, results)):
        source = runtime_results.read_runtime_results(results)
        kind, remedy = "Sampler result", _SAVE_PUBS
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


def _is_backend_result(data: runtime_results.Json) -> bool:
    return data.get("__type__") == "Result" or {"results", "success"} <= data.keys()


def _read_backend_results(results: Sequence[runtime_results.Json]) -> Iterator[Experiment]:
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
                runtime_results.check_registers(header.get("creg_sizes") or [""])
            counts = data["counts"] if "counts" in data else Counter(data["memory"])
            if runtime_results.check_bits(width) == 1:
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
