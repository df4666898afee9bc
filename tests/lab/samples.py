"""One round's counts in every format. Runtime's own encoders write its two."""

import json

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel, TensorModel
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_ibm_runtime import RuntimeEncoder

from qmetro_circuits.protocol.plan import Plan, Setting

KEYS = ("00", "01", "10", "11")
COUNTS = [[1000, 12, 0, 7], [3, 2345, 40, 0], [0, 0, 18, 250]]
PLAN = Plan(2, tuple(Setting(t, 100, (0.123456, -2e4, 0.0)) for t in (1.23456e-5, 2e-5, 4e-5)))


def wide(counts=COUNTS, delimiter=",", keys=KEYS, number=str):
    rows = [("round", "circuit", *keys)]
    rows += [("2", str(n), *map(number, row)) for n, row in enumerate(counts, start=1)]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def long(counts=COUNTS, delimiter=",", keys=KEYS, number=str):
    rows = [("circuit", "outcome", "count")]
    for n, row in enumerate(counts, start=1):
        rows += [(str(n), key, number(c)) for key, c in zip(keys, row, strict=True) if c]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def dictionaries(counts=COUNTS, keys=KEYS):
    return [{key: c for key, c in zip(keys, row, strict=True) if c} for row in counts]


def encoded_result(counts=COUNTS, registers=("meas",), bits=2, metadata=None):
    pubs = [
        SamplerPubResult(
            DataBin(**{name: BitArray.from_counts(row, num_bits=bits) for name in registers}),
            metadata={"circuit_metadata": metadata or {}},
        )
        for row in dictionaries(counts)
    ]
    return json.dumps(PrimitiveResult(pubs, metadata={"version": 2}), cls=RuntimeEncoder)


def executor_result(counts=COUNTS, version="v2.0", twirled=False):
    tensor = CompressedTensorModel if version == "v2.0" else TensorModel
    items = []
    for row in counts:
        shots = np.array([[bit == "1" for bit in key[::-1]] for key in np.repeat(KEYS, row)])
        arrays = {"c": shots}
        if twirled:
            flips = np.random.default_rng(5).random((len(shots), 1, 2)) < 0.5
            arrays = {"c": shots[:, None] ^ flips, "measurement_flips.c": flips}
        results = {name: tensor.from_numpy(array).model_dump() for name, array in arrays.items()}
        items.append({"results": results, "metadata": {}})
    notes = dict(version="v0.1", twirling=twirled, meas_type="classified", shots=1, options={})
    return json.dumps(
        {
            "schema_version": version,
            "data": items,
            "metadata": {"chunk_timing": []},
            "passthrough_data": {"post_processor": notes},
            "semantic_role": "sampler_v2",
        }
    )


#: Each writes counts as text.
FORMATS = {
    "wide": wide,
    "long": long,
    "json": lambda counts=COUNTS: json.dumps({"round": 2, "counts": dictionaries(counts)}),
    "encoder": encoded_result,
    "executor": executor_result,
    "twirled": lambda counts=COUNTS: executor_result(counts, twirled=True),
}
