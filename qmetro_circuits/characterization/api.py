"""`characterize`."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from qmetro_circuits import units
from qmetro_circuits.characterization.model import DeviceModel, get_record, open_model
from qmetro_circuits.characterization.record import ModelHeader, ModelRecord
from qmetro_circuits.circuits.pairs import find_faults, find_links
from qmetro_circuits.circuits.unknowns import Idle
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.devices.bills import leave_margin
from qmetro_circuits.devices.device import Device
from qmetro_circuits.devices.ledger import Terms, check_terms
from qmetro_circuits.errors import InputError
from qmetro_circuits.storage import PathLike
from qmetro_circuits.surveys.layout import check_probes
from qmetro_circuits.text import count, format_pairs
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.folder import Folder
from qmetro_circuits.workflow.problem import Problem, check_rep_delay, draw_seed

if TYPE_CHECKING:
    from qmetro_circuits.characterization.measuring import Characterization


def characterize(
    backend: select.Backend,
    qpu_budget: float | str = 60,
    *,
    qubits: Iterable[int] | None = None,
    start_from: DeviceModel | PathLike | None = None,
    seed: int | None = None,
    mode: str = "job",
    max_qpu_seconds: float | str | None = None,
    rep_delay: float | str | None = None,
    wait: bool = True,
    out: PathLike | None = None,
    progress: Callable[[DeviceModel], None] | None = None,
) -> DeviceModel:
    """Measure every qubit and link of a device in two jobs, and return its model.

    On a real device this spends QPU time without asking; `qmetro characterize` asks first.

    Args:
        backend: A device such as "ibm_fez", or any `BackendV2` with `rz`, `sx`, `x` and `delay`.
            A fake backend such as "fake_fez" makes a dry run, with random simulated errors.
        qpu_budget: The QPU seconds to spend, on all jobs together.
        qubits: The qubits to measure, with the links among them; all by default.
        start_from: An earlier model of the device, or its folder. One job is then enough. A dry
            run has the same true errors as the earlier one only if it has the same `seed`.
        seed, mode, max_qpu_seconds, rep_delay, wait, out: As in `run`.
        progress: Called after each job with the model, which has no values until it is `done`.

    >>> model = qm.characterize("fake_manila", qpu_budget=20, qubits=[0, 1], seed=1)
    >>> model.simulated, sorted(model.links[0, 1])
    (True, ['zz_hz'])
    """
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function that takes a DeviceModel; give one, or None.")
    if out is not None:
        Folder(out).check_free()
    terms = check_terms(mode, max_qpu_seconds, wait=wait, budgeted=True)
    device, state, _ = set_up(backend, qpu_budget, qubits, start_from, seed, terms, rep_delay)
    return state.carry_out(device, wait=wait, out=out, progress=progress)


def set_up(
    backend: select.Backend,
    qpu_budget: float | str,
    qubits: Iterable[int] | None,
    start_from: DeviceModel | PathLike | None,
    seed: int | None,
    terms: Terms,
    rep_delay: float | str | None,
) -> tuple[Device | None, "Characterization", str]:
    """Return the device, or None for a dry run, the measurement, and its cost in words."""
    from qmetro_circuits.characterization.dry_run import draw_errors
    from qmetro_circuits.characterization.jobs import find_cz
    from qmetro_circuits.characterization.measuring import Characterization
    from qmetro_circuits.workflow.on_device import open_chip

    budget = float(units.check_positive("qpu_budget", qpu_budget, units.QPU_UNITS))
    name, seed, delay = select.read_name(backend), draw_seed(seed), check_rep_delay(rep_delay)
    if backend in ("exact", "aer") or type(backend).__name__ in ("AerSimulator", "BasicSimulator"):
        raise InputError(f"{name} has no chip; choose a device, or a fake backend like fake_fez.")
    problem = Problem(unknown=Idle(), goal=Goal(bound=1), backend=name, seed=seed, rep_delay=delay)
    device, chip, problem, origin = open_chip(problem, backend, terms, budget)
    target, faults = chip.target, find_faults(chip, chip.num_qubits)
    if lacking := sorted({"rz", "sx", "x", "delay"} - {*target.operation_names}):
        raise InputError(f"{name} has no {' or '.join(lacking)}; choose a device that has.")
    wanted = check_probes(qubits, chip.num_qubits, "qubit")
    if not (working := [qubit for qubit in wanted if qubit not in faults]):
        raise InputError(f"No qubit can be measured. Qubit {wanted[0]}: {faults[wanted[0]]}.")
    blank = ModelRecord.read(chip, delay, simulated=origin.simulated, measured=())
    earlier = None if start_from is None else get_record(open_model(start_from))
    if earlier and earlier.chip.couplings != blank.chip.couplings:
        raise InputError(f"start_from is a model of {earlier.name}, which has other links.")
    if earlier and not blank.name.endswith(earlier.name):  # Its own simulator is the same device.
        raise InputError(
            f"start_from is a model of {earlier.name}, and says nothing of {blank.name}; choose "
            "the same backend, or leave start_from out."
        )

    links, sound = [p for p in blank.chip.couplings if {*p} <= {*working}], find_links(target, None)
    dead = [(q,) for q in wanted if q in faults] + [link for link in links if link not in sound]
    notes = [] if device else [f"This is a dry run, whose true errors come from the seed {seed}."]
    if others := sum(link in sound and not find_cz(target, link) for link in links):
        notes.append(f"Two-qubit phases are not measured on {count(others, 'link')} with no cz.")
    blank = blank.change(notes=notes, dead=dead)
    truth = None if device else draw_errors(blank, seed)
    known = {"device": blank, "start": earlier and earlier.measured, "planted": truth}
    asked = {"settings": problem, "backend": origin, "qpu_budget": budget, "qubits": working}
    header = ModelHeader.begin(**asked, **known)

    lines = [("measures", f"{count(len(working), 'qubit')} and {count(len(links), 'link')}")]
    state, left = Characterization(header), budget
    for number in range(1, header.jobs + 1):
        # With a device's margin, so that the pilot is not paid for in vain.
        plan = state.plan(number, leave_margin(left - 3), target, working)
        circuits = sum(size for size, _ in plan.sizes)
        lines.append((f"job {number}", f"{circuits} circuits of about {plan.shots} shots"))
        left -= plan.seconds
    if left < 1:
        least = (budget - left) * 1.1 + 3
        raise InputError(f"qpu_budget is {budget:g} s, but {name} needs {least:.0f}; raise it.")
    lines.append(("cost", f"at most {budget:g} QPU seconds on {origin}"))
    lines += [("note", text) for text in (device and device.outlook(), *notes) if text]
    return device, state, format_pairs(lines)
