"""What all simulators share: drift, ZZ and charge parity, and what the controller is told."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits.circuits.slicing import DEVICE_SLICES
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.apparatus import Apparatus, Transmon
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.simulators.noise import Noise, is_isotropic
from qmetro_circuits.source import RoundCounts, Source, derive_seed
from qmetro_circuits.theory.rotations import Array

if TYPE_CHECKING:
    from qmetro_circuits.circuits.compiler import Compiler

#: The shift of a field that does not drift.
STILL = np.zeros(3)
#: The share of a change's variance that lasts. On real qubits the rms change over four jobs is
#: about 1.3 times that over one.
_WALK_SHARE = 0.2
#: The median of a record of 16 qubits of ibm_cusco, and the ZZ of a Heron.
_TYPICAL_IDLE = Noise(drift=600 * math.pi, zz=4e3, parity=3e3)
#: An amplitude that moves by a few parts in ten thousand.
_TYPICAL_GATE = Noise(drift=2e-4)
#: A dry run waits at most as long as the best transmons last, or for this many slices of a weak
#: field. With no decay to stop it, the time would grow until drift and parity alias.
_LONGEST_WAIT, _FEWEST_SLICES = 300e-6, 50


class Simulator(Source):
    """A source that answers at once, for free, and the same way for the same seed."""

    unknown: Unknown
    noise: Noise
    #: What writes its circuits, if it runs any.
    compiler: "Compiler | None" = None

    @abstractmethod
    def sample(self, plan: Plan, seed: int, shift: Array = STILL) -> Counts:
        """Return a row of counts for each circuit, with `shift` added to the true β."""

    def measure(self, plan: Plan, seed: int) -> RoundCounts:
        drifts, planted = bool(self.noise.drift), self.unknown.true_beta
        shift = draw_drift(self.noise, self.unknown, seed, plan.number) if drifts else STILL
        counts = self.sample(plan, derive_seed(seed, plan.number), shift)
        moved = planted + shift if drifts and planted is not None else None
        return RoundCounts(plan, counts, true_beta=moved)

    def list_shifts(self, entangled: bool) -> Array:
        """Return what ZZ and parity add to β: one row, or two that are equally likely in a shot.

        A frequency f adds −π·f to the field along z. The decoupling of an `entangled` ancilla is
        taken as perfect, which leaves ζ/2 of the term 2πζ|11⟩⟨11|. An ancilla in |0⟩ adds nothing.
        """
        noise, transmon = self.noise, self.apparatus.transmon
        exposure = transmon.exposure if transmon else (0, 0, self.unknown.waits)
        lines = np.array([-noise.parity, noise.parity] if noise.parity else [0.0])
        return np.outer(-math.pi * (lines + entangled * noise.zz / 2), exposure)


def draw_drift(noise: Noise, unknown: Unknown, seed: int, number: int) -> Array:
    """Return β in job `number` minus β in job 1: a random walk, plus a fresh draw for each job."""
    axes = np.diag(noise.drift) if np.ndim(noise.drift) else unknown.drift_axes * noise.drift
    random = np.random.default_rng(derive_seed(seed, 0))
    steps, fresh = random.standard_normal((number, 2, len(axes))).swapaxes(0, 1)
    walk = math.sqrt(_WALK_SHARE) * steps[1:].sum(axis=0)
    return (walk + math.sqrt((1 - _WALK_SHARE) / 2) * (fresh[-1] - fresh[0])) @ axes


def find_typical_faults(unknown: Unknown) -> Noise | None:
    """Return the drift, ZZ and parity of a real device's dry run. An applied field has none."""
    return None if unknown.is_applied else _TYPICAL_IDLE if unknown.waits else _TYPICAL_GATE


def is_like_transmon(noise: Noise) -> bool:
    """Say whether a noise is more than depolarizing."""
    return bool(noise.faults or not is_isotropic(noise))


def describe_dry_run(
    simulator: Simulator, *, budgeted: bool, as_transmon: bool = False
) -> Apparatus:
    """Return the simulator's apparatus, with all that its noise can do.

    A wait or a gate under a `Noise` that is more than depolarizing is a transmon's, and so is one
    that is asked to run `as_transmon`. A run that is `budgeted` in QPU seconds gets the typical
    prices, and nothing else.
    """
    apparatus, noise = simulator.apparatus, simulator.noise
    if noise.faults:
        apparatus = replace(apparatus, drifts=True)
    is_transmon = not simulator.origin.qubits and (as_transmon or is_like_transmon(noise))
    is_transmon &= not simulator.unknown.is_applied and simulator.unknown.has_circuits
    if not apparatus.slice_time or not (is_transmon or budgeted):
        return apparatus
    from qmetro_circuits.circuits import transmons

    compiler = simulator.compiler or transmons.compile_typical(simulator.unknown)
    if budgeted and not apparatus.prices:
        apparatus = replace(
            apparatus, prices=transmons.find_prices(compiler), max_slices=DEVICE_SLICES
        )
    if not (is_transmon and (transmon := transmons.describe_transmon(compiler, None))):
        return apparatus
    if transmon.idle and noise.faults:
        longest = max(_LONGEST_WAIT, _FEWEST_SLICES * (apparatus.slice_time or 0))
        apparatus = replace(apparatus, max_time=longest)
    return replace(apparatus, transmon=read_noise(transmon, noise), max_slices=DEVICE_SLICES)


def read_noise(transmon: Transmon, noise: Noise) -> Transmon:
    """Return the transmon with a `Noise` as its calibration. Its pulses take no time."""
    along = 1 / noise.t1 if noise.t1 else 0.0
    across = 1 / noise.t2 if noise.t2 else along / 2
    even = noise.depolarizing + noise.gate_error * (not transmon.idle)
    readout = float(np.mean(noise.readout))
    return replace(
        transmon,
        pulse_time=0.0,
        dephasing=across + even,
        relaxation=along + even,
        ancilla_dephasing=across,
        ancilla_relaxation=along,
        pulse_loss=noise.gate_error,
        readout=readout,
        ancilla_readout=readout,
        calibrated=True,
        gap=0.0,
    )
