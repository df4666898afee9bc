"""Tells the controller what a simulator's noise can do, and what its shots would cost."""

import math
from dataclasses import replace

import numpy as np

from qmetro_circuits.circuits.slicing import DEVICE_SLICES
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.apparatus import Apparatus, Transmon
from qmetro_circuits.simulators.base import Simulator
from qmetro_circuits.simulators.noise import Noise, is_isotropic

#: The middle of a record of 16 qubits of ibm_cusco, and the ZZ of a Heron.
_TYPICAL_IDLE = Noise(drift=600 * math.pi, zz=4e3, parity=3e3)
#: An amplitude that moves by a few parts in ten thousand.
_TYPICAL_GATE = Noise(drift=2e-4)
#: Faults are rehearsed up to the wait that the best transmons last, or this many slices of a weak
#: field. With no decay to stop it, the time would grow until drift and parity alias.
_LONGEST_WAIT, _FEWEST_SLICES = 300e-6, 50


def find_typical_faults(unknown: Unknown) -> Noise | None:
    """Return the faults with which a real device is rehearsed. A field that is applied has none."""
    return None if unknown.is_applied else _TYPICAL_IDLE if unknown.waits else _TYPICAL_GATE


def is_like_transmon(noise: Noise) -> bool:
    """Say whether a noise is more than depolarizing."""
    return bool(noise.faults or not is_isotropic(noise))


def describe_rehearsal(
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
