"""The manual's way to save a Sampler's result, with IBM's real client against the stand-in."""

import json
import re
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeEncoder
from qiskit_ibm_runtime.executor_sampler import Sampler

from qmetro_circuits.lab.readers.counts_file import read_counts
from tests.devices.ibm import fixtures
from tests.lab.samples import KEYS, PLAN

standin = fixtures.standin
MANUAL = Path(__file__).parents[3] / "docs" / "lab.md"


def test_the_manuals_line_saves_a_job_that_tell_reads(standin, tmp_path):
    circuits = []
    for number, flipped in [(3, [3, 4]), (1, [3]), (2, [4])]:
        circuit = QuantumCircuit(5, 2, metadata={"round": 2, "circuit": number})
        circuit.x(flipped)
        circuit.measure([3, 4], [0, 1])
        circuits.append(circuit)
    sampler = Sampler(QiskitRuntimeService().backend("ibm_manila"))
    sampler.options.environment.job_tags = ["lab"]
    job = sampler.run(circuits, shots=100)
    standin.jobs[0].states.clear()
    lines = re.findall(r"`(json\.dump\(.*?RuntimeEncoder\))`", MANUAL.read_text(encoding="utf-8"))
    assert lines == ["json.dump(list(job.result()), file, cls=RuntimeEncoder)"]
    with (path := tmp_path / "job.json").open("w") as file:
        json.dump(list(job.result()), file, cls=RuntimeEncoder)
    counts = read_counts(path, PLAN)
    assert counts.argmax(axis=1).tolist() == [1, 2, 3]
    first = job.result()[0].data.c.get_counts()
    assert counts[2].tolist() == [first.get(key, 0) for key in KEYS]
