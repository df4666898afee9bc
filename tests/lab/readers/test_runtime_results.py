import base64
import io
import json
import sys
import tracemalloc
import zlib

import numpy as np
import pytest
from qiskit_ibm_runtime.decoders.executor.decoder import ExecutorResultDecoder
from qiskit_ibm_runtime.decoders.executor_sampler.decoder import ClientSideSamplerResultDecoder

from tests.lab.samples import COUNTS, dictionaries, encoded_result, executor_result


def with_payload(text, payload):
    """Return a result whose first circuit has other bytes as its data."""
    data, encoded = json.loads(text), base64.b64encode(payload).decode()
    if "data" in data:
        data["data"][0]["results"]["c"]["data"] = encoded
    else:
        registers = data["__value__"]["pub_results"][0]["__value__"]["data"]["__value__"]["fields"]
        registers["meas"]["__value__"]["array"]["__value__"] = encoded
    return json.dumps(data)


@pytest.mark.parametrize("twirled", [False, True])
@pytest.mark.parametrize("version", ["v1.0", "v2.0"])
def test_executor_format_agrees_with_runtimes_decoders(read, version, twirled):
    text = executor_result(version=version, twirled=twirled)
    pubs = ClientSideSamplerResultDecoder.decode(ExecutorResultDecoder.decode(text))
    assert dictionaries(read(text)) == [pub.data.c.get_counts() for pub in pubs] == dictionaries()


def test_encoder_format_with_any_register_name(read):
    assert read(encoded_result(registers=["readout"], metadata={"round": 2})) == COUNTS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (encoded_result(registers=["a", "b"]), "circuit 1: it has 2 classical registers"),
        (encoded_result(bits=3), "circuit 1: its register is not of two bits"),
        (encoded_result(metadata={"round": 1}), "counts of round 1"),
        (encoded_result(COUNTS[:2]), "has 3 circuits, and the job has 2"),
        (executor_result().replace("v2.0", "v3.0"), "newer than v2"),
        (executor_result().replace('"bool"', '"c128"'), "not bits"),
        (executor_result().replace("[1019, 2]", "[2, 1019, 2]"), "sweeps parameters"),
        (executor_result().replace("[1019, 2]", "[2019, 2]"), "not a whole Sampler result"),
        (executor_result().replace("[1019, 2]", "[9999999999, 2]"), "limit of 20,000,000 shots"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals(refusal, text, cause):
    assert cause in refusal(text)


@pytest.mark.parametrize("write", [encoded_result, executor_result])
def test_data_is_not_inflated_past_the_limit(refusal, write):
    deflater = zlib.compressobj(1)
    payload = b"".join(deflater.compress(bytes(10**6)) for _ in range(150)) + deflater.flush()
    text = with_payload(write(), payload)
    tracemalloc.start()
    message = refusal(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "limit of 20,000,000 shots" in message
    assert peak < 80e6


def test_a_pickled_array_is_refused(refusal):
    file = io.BytesIO()
    np.save(file, np.array([[1], [2]], dtype=object))
    assert "not a whole" in refusal(with_payload(encoded_result(), zlib.compress(file.getvalue())))


def test_a_class_that_the_file_names_is_not_imported(read):
    data = json.loads(encoded_result())
    named = {"__type__": "settings", "__module__": "this", "__class__": "d", "__value__": {}}
    data["__value__"]["metadata"]["extra"] = named
    assert read(json.dumps(data)) == COUNTS
    assert "this" not in sys.modules


def sampled_pubs(**changes):
    """Return the pubs of IBM's REST interface, the last circuit first."""
    return [
        {
            "data": {
                "c": {"samples": [*map(hex, np.repeat(range(4), row))], "num_bits": 2} | changes
            },
            "metadata": {"circuit_metadata": {"round": 2, "circuit": number}},
        }
        for number, row in reversed([*enumerate(COUNTS, start=1)])
    ]


def test_hexadecimal_samples_of_one_job_or_several_are_read(read):
    pubs = sampled_pubs()
    for data in ({"results": pubs}, pubs, [{"results": pubs[:1]}, {"results": pubs[1:]}]):
        assert read(json.dumps(data)) == COUNTS


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"samples": ["0x4"]}, "'0x4' is not one of 0x0 to 0x3"),
        ({"samples": ["01"]}, "'01' is not one of"),
        ({"samples": [["0x0"], ["0x1"]]}, "sweeps parameters"),
        ({"samples": [1]}, "not a whole Sampler result"),
        ({"num_bits": 5}, "not of two bits"),
    ],
)
def test_samples_that_are_not_two_bits_are_refused(refusal, changes, cause):
    assert cause in refusal(json.dumps({"results": sampled_pubs(**changes)}))
