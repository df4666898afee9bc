"""The experiments that measure a device: their circuits, their schedules and their fits.

Each is a problem of one probe, with all else in |0⟩ but for at most one neighbour. Shots in which
that neighbour reads wrong are set aside, so its decay shifts no phase. A geometric schedule in both
quadratures locks each phase anew in every job. Earlier figures only place the other circuits.

References:
    Kimmel, Low and Yoder, Robust calibration of a universal single-qubit gate set via robust phase
    estimation, Phys. Rev. A 92, 062315 (2015).
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from qmetro_circuits.inference.checks import find_status
from qmetro_circuits.inference.fitting import fit_batch
from qmetro_circuits.inference.posterior import Normal, Prior
from qmetro_circuits.model import terms
from qmetro_circuits.model.batch import Batch
from qmetro_circuits.model.measurements import Measurement, Member
from qmetro_circuits.model.model import Model
from qmetro_circuits.protocol.apparatus import POOR_PULSE, Transmon
from qmetro_circuits.protocol.circuit import Circuit, Evolve, Operations, Pulses, Use, Wait
from qmetro_circuits.protocol.plan import Counts
from qmetro_circuits.stats import Estimate

#: "cz0" and "cz1" have the neighbour in |0⟩ and in |1⟩.
Kind = Literal["decay", "ramsey", "pulses", "echo", "cz0", "cz1"]
#: A sequence, its seconds or repeats, and the phase of a last `sx` if there is one.
Setting = tuple[str, float, float | None]
#: The largest error of a gate that is looked for, as |β| in radians: of `x`, and of `cz`.
_MOST_X, _MOST_CZ = 0.06, 0.35
#: A qubit whose two readout errors add up to over 1 minus this counts as dead.
_LEAST_CONTRAST = 0.2
#: The waits of a Ramsey experiment's geometric schedule. Two parity lines need small steps.
_RAMSEY_TIMES = 7

_Y, _ONCE = math.pi / 2, Evolve(1)
_SX, _X = Pulses((0.0,)), Use("x", (0.0, 1.0, 0.0, 0.0))
#: Two `sx`, since the axis of `x` may differ from theirs, which would pass for a phase.
ECHO = Pulses((0.0, 0.0))
#: Each train of pulses amplifies one error: its period, its repeats, and its two last pulses.
_TRAINS: dict[str, tuple[Operations, tuple[int, ...], tuple[float | None, float]]] = {
    "x x": ((_ONCE,) * 2, (3, 14, 60, 240, 300), (None, 0.0)),
    "sx sx sx sx": ((_SX,) * 4, (2, 7, 28, 110, 140), (None, 0.0)),
    "x -x": ((_ONCE, Pulses((), math.pi)) * 2, (3, 15, 75), (None, _Y)),
    "sx -sx": ((_SX, Pulses((), math.pi)) * 2, (3, 15, 75), (None, _Y)),
    "x y x y": ((_ONCE, Pulses((_Y, _Y))) * 2, (1, 6, 30), (0.0, _Y)),
}


class Series(NamedTuple):
    """One experiment on the `qubits` (probe, neighbour), or (probe, probe) if it is alone."""

    kind: Kind
    qubits: tuple[int, int]
    settings: list[Setting]


def describe(sequence: str, length: float, phase: float | None) -> Circuit:
    """Return what the probe does. The unknown is a wait, an `x` in a train, or a `cz`.

    In an echo the neighbour flips with the probe, which leaves ZZ and cancels detuning and parity.
    """
    end = () if phase is None else (Pulses((phase,)),)
    if sequence in _TRAINS:
        return Circuit((_SX,) * ("y" in sequence), _TRAINS[sequence][0], int(length), end)
    if sequence == "cz":
        return Circuit((_SX,), (_ONCE,), int(length), end)
    starts: dict[str, Operations] = {"0": (), "1": (_X,), "ramsey": (_SX,)}
    return Circuit(starts.get(sequence, (_SX, Wait(length), ECHO)), (Evolve(length),), 1, end)


def schedule(kind: Kind, time: float, hertz: float, step: float, *, pilot: bool) -> list[Setting]:
    """Return the circuits for a decay `time` and a frequency, with waits on a grid of `step`.

    All circuits of a job get the same shots, so their numbers share out the budget. Two
    long lengths check each other, which bounds what the fit has to allow for a misfit.
    """

    def spread(name: str, first: float, last: float, count: int, *phases: float) -> list[Setting]:
        waits = (step * np.ceil(time * np.linspace(first, last, count) / step)).tolist()
        turns = np.resize(phases, count) - math.tau * hertz * np.array(waits)
        ends = np.round(turns % math.tau, 3).tolist() if phases else [None] * count
        return [*zip([name] * count, waits, ends, strict=True)] * (not pilot or not phases)

    def lock(last: float, count: int) -> list[Setting]:
        waits = np.geomspace(min(0.25 / terms.MOST_ZZ, time / 8), last * time, count)
        return [(kind, t, p) for t in (step * np.ceil(waits / step)).tolist() for p in (0.0, _Y)]

    if kind == "decay":
        zeros, ones, waits = (1, 1, 3) if pilot else (7, 11, 5)
        return (
            [("0", step, None)] * zeros + [("1", step, None)] * ones + spread("1", 0.5, 1.6, waits)
        )
    if kind == "ramsey":
        # Along the Bloch vector a circuit tells of T2, and across it of the frequency.
        early = spread(kind, 0.15, 0.55, 22, math.pi)
        late = spread(kind, 0.6, 1.8, 44, _Y, math.pi, -_Y, math.pi)
        return lock(1, _RAMSEY_TIMES) + early + late + [s for s in lock(1.4, 9)[-8:] if pilot]
    if kind == "echo":
        if pilot:
            return lock(0.5, 5) + lock(0.42, 5)[-2:] + lock(0.35, 5)[-2:]
        return lock(0.5, 4) + spread(kind, 0.36, 0.54, 32, _Y - 0.3, -_Y + 0.3, _Y + 0.3, -_Y - 0.3)
    if kind == "pulses":
        return [(s, n, p) for s, (_, counts, ends) in _TRAINS.items() for n in counts for p in ends]
    # Even counts undo the ideal gate. A larger common factor would bring an alias nearer.
    return [("cz", count, phase) for count in (4, 22, 84, 102) for phase in (0.0, _Y)]


def fit(
    series: Series, counts: Counts, listed: Mapping[str, float], found: Mapping[str, Estimate]
) -> dict[str, Estimate] | str:
    """Return the figures of a series, or the status that says why there are none.

    `listed` are the probe's calibrated figures, and `found` those of this job so far.
    """
    model, radius, names = _choose_model(series.kind, listed)
    mean, width = model.mean.copy(), model.width.copy()
    for k, parameter in enumerate(model.parameters):
        if "readout" in parameter.name and parameter.name in found:
            value, sigma = found[parameter.name]
            mean[k], width[k] = math.log(value / (1 - value)), sigma / value / (1 - value)
    kept = counts.reshape(-1, 2, 2)[:, int(series.kind in ("echo", "cz1"))]
    measurements = [
        Measurement([Member(describe(*setting), row.sum())], np.append(row, [0.0, 0.0]))
        for setting, row in zip(series.settings, kept, strict=True)
        if row.any()
    ]
    if not measurements:
        return "no-contrast"
    prior, batch = Normal(mean, np.diag(width**2)), Batch(measurements)
    expected, known, earlier = Prior(radius, prior.take(model.size)), None, None
    try:
        if series.kind == "ramsey":  # A search on the geometric schedule alone is much faster.
            first = fit_batch(
                model, lock := Batch(measurements[: 2 * _RAMSEY_TIMES]), expected, prior
            )
            if len(first.modes) == 1 and first.parameters:
                known, earlier = first.parameters, np.isin(batch.time, lock.time)
        posterior = fit_batch(model, batch, expected, prior, known, earlier)
    except (ArithmeticError, ValueError):
        return "poor-fit"
    if (status := find_status(posterior, radius, radius)) != "ok" or not posterior.parameters:
        return status
    theta, covariance = posterior.parameters
    covariance[: model.size, : model.size] += posterior.misfit
    own = model.name_values(theta, covariance)
    # An uneven readout, or a qubit that is stuck, also passes for a signal.
    unseen = (np.sqrt(covariance.diagonal()) > width / 2)[: model.size] & (model.reach[0] > 0)
    if unseen.any() or own["readout_error_0"][0] + own["readout_error_1"][0] > 1 - _LEAST_CONTRAST:
        return "no-contrast"
    if "parity_hz" in own:  # Its law is far from normal, and 1.96σ has to span its 95% range.
        wide = model.name_values(theta, 1.96**2 * covariance)["parity_hz"]
        own["parity_hz"] = Estimate(wide[0], max(wide[1] / 1.96, own["parity_hz"][1]))
    if series.kind != "pulses":
        return {name: own[name] for name in names}
    # x·exp(−iβ·σ) turns by π + 2β_x about (1, −β_z, β_y), and `sx` about (π/2 + ε, 0, a).
    (over, sigma), detuning = own["sx_over_rotation"], own["sx_detuning"]
    own["sx_over_rotation"] = Estimate(math.hypot(_Y + over, detuning[0]) - _Y, sigma)
    sources = "beta_x", "beta_y", "beta_z", "sx_over_rotation", "sx_detuning"
    return {
        name: Estimate(scale * own[source][0], abs(scale) * own[source][1])
        for name, source, scale in zip(names, sources, (2, 1, -1, 1, 1 / _Y), strict=True)
    }


def _choose_model(kind: Kind, listed: Mapping[str, float]) -> tuple[Model, float, list[str]]:
    """Return the model of an experiment, the range of its unknown, and its figures."""
    usual = Transmon()
    rates = [1 / listed.get(name, usual.t2) for name in ("t2", "t1")]
    if kind in ("pulses", "cz0", "cz1"):
        rates = [usual.pulse_loss * (1 if kind == "pulses" else 10)] * 2
    idle = kind in ("decay", "ramsey", "echo")
    decay = terms.relaxation(Transmon(idle=idle, dephasing=rates[0], relaxation=rates[1]))
    pulses = terms.pulse_errors(POOR_PULSE, 0.0, usual.pulse_loss)
    rest = [decay, terms.readout(usual.readout, None), pulses]
    if kind == "decay":  # Its unknown is (ln T2, ln T1).
        return Model(rest), 100.0, ["t1", "readout_error_0", "readout_error_1"]
    if kind == "pulses":
        names = ["x_over_rotation", "x_tilt_z", "x_tilt_y", "sx_over_rotation", "sx_tilt_z"]
        return Model([terms.field(_MOST_X), *rest], _X.ideal), _MOST_X, names
    if not idle:
        return Model([terms.precession(kind, _MOST_CZ, 1.0), *rest]), _MOST_CZ, [kind]
    names = ["zz_hz"] if kind == "echo" else ["detuning_hz", "t2", "parity_hz"]
    rest = [terms.precession(names[0], terms.MOST_ZZ, -math.pi), *rest]
    rest += [terms.parity()] * (kind == "ramsey")
    return Model(rest, exposure=(0.0, 0.0, 1.0)), terms.MOST_ZZ, names
