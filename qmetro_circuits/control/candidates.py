"""The kinds of circuit that a job can be made of, and what the model expects of each.

The apparatus decides which kinds there are. `ancilla` and the policy only take some away.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qmetro_circuits.inference.posterior import Normal
from qmetro_circuits.model.batch import Batch
from qmetro_circuits.model.measurements import pool_counts
from qmetro_circuits.model.model import Model
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.circuit import ZERO, Vector
from qmetro_circuits.protocol.plan import Plan, Setting
from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array

#: The most radians that an idle field may turn in a slice: fewer pulses against lost information.
_SLICE_ANGLE = 0.7
#: The most slices in a transmon's circuit: precision on very good qubits against a job's size.
_MOST_SLICES = 1600
#: The most gaps among which a gate's circuits take turns. None is over half longer than the first.
_SPACINGS = 6
#: The controls of a transmon's references, which add up an over-rotation about x or y and a
#: detuning, and that of a plain wait.
_TRAINS: dict[int, Vector] = {1: (-math.pi, 0.0, 0.0), 2: (0.0, -math.pi, 0.0), 3: ZERO}
_WAIT: Vector = (0.0, 0.0, 1.0)
#: The same for pulses in Euler forms, whose over-rotations add up under this half turn.
EULER_TRAINS: dict[int, Vector] = {2: (math.pi / 8**0.5, 0.0, math.pi / 8**0.5), 3: ZERO}


@dataclass(frozen=True)
class Kind:
    """Circuits that differ only in their length, and in how they begin and end.

    A length is an evolution time, the slices of a reference, or the seconds of a reference's wait.

    Attributes:
        setting: One of them, but for its length.
        guards: Whether it has to find the unknown again after a jump.
        slice_time: The longest slice, or infinity for one plain wait.
        decay: The rate at which it loses contrast along its length.
        span: The rate at which it turns if a parameter is at the edge of its range.
        beat: That at which its lines part, at the edge of theirs.
        phases: The rates at which it turns for a unit of each value, as in `Prediction`.
    """

    setting: Setting
    guards: bool = False
    slice_time: float = 1.0
    decay: float = 0.0
    span: float = 0.0
    beat: float = 0.0
    phases: Array | None = None

    @property
    def is_reference(self) -> bool:
        """Whether it runs without the unknown."""
        return self.setting.role == "reference"

    @property
    def is_bell(self) -> bool:
        """Whether it is the paper's circuit."""
        return not (self.setting.axis or self.is_reference)

    @property
    def has_steps(self) -> bool:
        """Whether shorter circuits of its own kind lock it, if other kinds do not."""
        return not self.is_reference and self.slice_time < math.inf

    def find_phase_sigma(self, root: Array) -> float:
        """Return the σ of its phase for a unit of length, given `Model.find_root`."""
        assert self.phases is not None
        return float(np.linalg.norm(self.phases @ root, axis=-1).max()) + 1e-300


class Candidates:
    """The kinds of circuit for the next job, whose parameters have the law `forecast`.

    Args:
        model: What predicts their counts.
        apparatus: What can run.
        forecast: The law of the model's coordinates.
        radius: How far the unknown is looked for.
        control: The estimate that the circuits cancel, or None if there is none yet.
        ancilla: False leaves out the Bell circuits.
        echo: Whether a circuit of the probe alone may cancel the field across its axis.
        refine: Whether the control may also cancel what is known of its pulses' errors.
    """

    def __init__(
        self,
        model: Model,
        apparatus: Apparatus,
        forecast: Normal,
        *,
        radius: float,
        control: Array | None,
        ancilla: bool | None,
        echo: bool,
        refine: bool,
    ) -> None:
        self.model, self.apparatus, self.forecast = model, apparatus, forecast
        self.locked, self._echo = control is not None, echo
        self._control = np.zeros(3) if control is None else control
        self._figures = model.name_values(*forecast)
        shift = self._figures.get("context_shift_x", Estimate(0.0, 0.0))
        #: Whether an earlier job has compared dense trains with isolated gates.
        self.knows_context = shift.sigma < model.context / 5
        kinds = self._list_pulsed(radius) if apparatus.transmon else self._list_euler(ancilla)
        kinds = [kind for kind in kinds if kind.setting.axis or ancilla is not False]
        # A reference measures the errors of pulses and of waits, which a model may not have.
        kinds = [kind for kind in kinds if not (kind.is_reference and model.has_exact_pulses)]
        lengths = [1e-6 if self._is_wait(k) else 2 if k.is_reference else 2 / radius for k in kinds]
        samples = [self.write(kind, length) for kind, length in zip(kinds, lengths, strict=True)]
        scale = np.sqrt(forecast.covariance.diagonal())
        found = model.differentiate(self.lay_out(samples, apart=True), forecast.mean, scale)
        reach = np.append([radius] * model.size, model.reach[model.size :])
        self.kinds = []
        for row, (kind, sample) in enumerate(zip(kinds, samples, strict=True)):
            length, phases = self.measure(sample), found.phases[row]
            span = float((np.abs(phases) * reach).max())
            beat = float((np.abs(phases[0] - phases[-1]) * reach).max()) / 2
            decay, span, beat = np.array([found.exponents[row], span, beat]) / length + 1e-300
            setting = kind.setting
            if refine and sample.time and any(sample.control) and sample.pulses != "closed":
                # The pulses' own errors turn the probe too, and the control cancels them as well.
                own = np.linalg.lstsq(phases.mean(axis=0)[:, :3], found.rotations[row])[0]
                setting = replace(setting, control=_to_vector(sample.control + own))
            rates = decay, span, beat, phases / length
            self.kinds.append(Kind(setting, kind.guards, kind.slice_time, *rates))

    def lay_out(self, settings: Sequence[Setting], *, apart: bool = False) -> Batch:
        """Return the measurements of `settings`, in order. Those set `apart` share no evolution."""
        counts = np.ones((len(settings), 4), np.int64)
        if not apart:
            return Batch(pool_counts(Plan(1, tuple(settings)), counts, self.model.gate))
        plans = (Plan(number, (setting,)) for number, setting in enumerate(settings))
        return Batch([pool_counts(plan, counts[:1], self.model.gate)[0] for plan in plans])

    def _list_euler(self, ancilla: bool | None) -> list[Kind]:
        """Return the kinds for Euler forms, in which the probe is alone only if that is asked."""
        alone = ancilla is False
        kinds = [
            Kind(Setting(0, 1, _to_vector(self._control), axis=axis), guards=True)
            for axis in ((3, 1, 2) if alone else (0,))
        ]
        trains = EULER_TRAINS.items() if self.apparatus.has_pulse_errors else ()
        return kinds + [
            Kind(Setting(0, 1, train, role="reference", axis=axis * alone))
            for axis, train in trains
        ]

    def _list_pulsed(self, radius: float) -> list[Kind]:
        transmon = self.apparatus.transmon
        assert transmon
        base = Setting(0, 1, ZERO, pulses="closed" if transmon.idle else "fewest", gap=transmon.gap)
        trains = [
            Kind(replace(base, control=train, role="reference", axis=axis))
            for axis, train in _TRAINS.items()
            if axis != 2 or (transmon.idle and self.locked)
        ]
        if transmon.idle:
            return [*self._list_idle(base, radius), *trains]
        # A gate's small error needs no control, and an echo alone may take fewer pulses.
        alone = [Kind(replace(base, axis=axis, echo=self._echo), guards=True) for axis in (3, 1, 2)]
        kinds = [*alone, Kind(replace(base, control=_to_vector(self._control))), *trains]
        if transmon.gap:
            kinds.append(Kind(replace(base, control=_WAIT, role="reference", axis=3)))
            kinds += [Kind(replace(kind.setting, gap=0.0)) for kind in alone if self.locked]
        return kinds

    def _list_idle(self, base: Setting, radius: float) -> list[Kind]:
        zz, parity = (self._figures.get(n, Estimate(0.0, 0.0)) for n in ("zz_hz", "parity_hz"))
        size = math.hypot(*self._figures_of_field()) if self.locked else radius
        splitting = math.tau * (parity.value + min(parity.sigma, parity.value))

        def find_slice(more: float) -> float:
            return _SLICE_ANGLE / math.hypot(size + more, splitting, radius / 4)

        control = _to_vector(self._control)
        # Along z the control leaves nothing for an echo to cancel, once the field across z is known
        # to within a radian over the coherence time.
        across = math.sqrt(self.forecast.covariance[:2, :2].trace())
        is_cancelled = self.locked and across * self._figures.get("t2", [math.inf])[0] < 1
        kinds = [
            Kind(replace(base, control=control, axis=axis, echo=echo), True, find_slice(0))
            for axis, echo in (
                (3, self._echo and not is_cancelled),
                (1, self._echo),
                (2, self._echo),
            )
        ]
        shifted = self._control - np.array([0, 0, math.pi * zz.value / 2]) * self._control.any()
        # Each of the ancilla's four flips turns ZZ round, so it allows longer slices.
        coupled = find_slice(math.pi / 2 * (zz.sigma + abs(zz.value) / 4))
        kinds.append(Kind(replace(base, control=_to_vector(shifted)), False, coupled))
        return kinds + [Kind(replace(base, axis=3), False, math.inf)] * self.locked

    def _figures_of_field(self) -> Array:
        """Return the most that each component of the field is expected to be."""
        mean, covariance = self.forecast.take(self.model.size)
        return np.asarray(np.abs(mean) + np.sqrt(covariance.diagonal()))

    def _is_wait(self, kind: Kind) -> bool:
        return kind.is_reference and kind.setting.pulsed and kind.setting.control == _WAIT

    def respace(self, setting: Setting, turns: Iterator[int]) -> Setting:
        """Return a circuit of isolated gates with the next of several gaps, or another as it is.

        Each gap has a frame of its own, the golden angle from the last. What depends on the pulses'
        phase, as a stray drive does, then differs among them, and cancels in their mean.
        """
        transmon = self.apparatus.transmon
        if not (transmon and transmon.gap_step and setting.gap and setting.time):
            return setting
        place = next(turns) % min(_SPACINGS, 1 + int(setting.gap / transmon.gap_step / 2))
        turn = math.remainder(place * math.pi * (3 - 5**0.5), math.tau) if setting.axis else 0.0
        return replace(setting, gap=setting.gap + place * transmon.gap_step, turn=turn)

    def measure(self, setting: Setting) -> float:
        """Return the length of a setting."""
        is_wait = setting.pulsed and setting.control == _WAIT
        return setting.time or (setting.gap if is_wait else setting.slices)

    def write(self, kind: Kind, length: float) -> Setting:
        """Return the circuit of this kind that is nearest to `length`, and no longer if it can."""
        apparatus, transmon, setting = self.apparatus, self.apparatus.transmon, kind.setting
        most = min(_MOST_SLICES, apparatus.max_slices)
        if self._is_wait(kind):
            return replace(setting, slices=1, gap=setting.gap * max(1, int(length / setting.gap)))
        if kind.is_reference:
            return replace(setting, slices=2 * max(1, int(min(length, most / 4) / 2)))
        if transmon is None:
            time, slices = apparatus.fit_time(length)
            return replace(setting, time=float(time), slices=slices)
        length = min(length, apparatus.longest_time)
        if not transmon.idle:
            slices = 2 * max(1, int(min(length, most) / 2)) if length >= 2 else 1
            return replace(setting, time=float(slices), slices=slices)
        slices = 2 * min(math.ceil(length / (2 * kind.slice_time) - 1e-9), most // 2) or 1
        tau = max(
            min(kind.slice_time, length / slices), transmon.shortest_wait * (not setting.axis)
        )
        if step := apparatus.time_step:
            tau = max(1, int(tau / step + 1e-9)) * step
        return replace(setting, time=float(slices * tau), slices=slices)


def _to_vector(values: Array) -> Vector:
    x, y, z = values.tolist()
    return x, y, z
