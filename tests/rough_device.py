"""A hidden device with more of a real transmon's faults. It shares no code with the package.

RoughDevice(gate_error=beta, reflection=1e-3)   # a two-level transmon with a reflection alone
draw_rough_device(seed)                         # every listed fault, at a typical size
draw_rough_device(seed, only=["reflection"])    # the same device with that fault alone
draw_rough_device(seed, **UNLISTED["heating"])  # and with one that the model knows nothing of
"""

from typing import NamedTuple

import numpy as np

from tests.hidden_device import HiddenDevice
from tests.rough_physics import RoughPhysics

#: Faults that must never get a term in the package's model: they test what it does without one.
UNLISTED = {
    "heating": {"heating": 5e-4},
    "crosstalk": {"crosstalk": 4e-3},
    "readout_crosstalk": {"readout_crosstalk": 0.03},
    "phase_dependence": {"phase_dependence": 1e-3},
    "stray_drive": {"field": (2e3, -1.5e3, 2e4)},
}


class RoughTruth(NamedTuple):
    """What held during a job. Gate errors are β of real = ideal · exp(−iβ·σ), in radians.

    Both are those of `faulty_gate` in the mean field, with the ancilla idle in |0⟩, at the mean
    amplitude, and without `heating` or `phase_dependence`.

    Attributes:
        field, parity_hz: The probe's bare field, and half the split of its lines.
        gate_error: That of an isolated use. Let U be the gate followed by a wait that outlasts its
            reflection, and W that wait with no gate before it. The real gate is the unitary
            nearest to the block of W†U on |0⟩ and |1⟩.
        train_error: That of one use deep in a back-to-back train, with whatever reflections of
            earlier pulses arrive during it. With leakage, the real gate is made of the two
            eigenvalues and eigenvectors of that period which lie nearest to |0⟩ and |1⟩.
        t1, t2: Those of both qubits.
        error_against_sx: `gate_error` with the axis of an isolated `sx` as the x axis. A reflection
            turns that axis, and a turn of all pulses about z changes no circuit's counts.
    """

    field: np.ndarray
    gate_error: np.ndarray
    parity_hz: float
    train_error: np.ndarray
    t1: float | None
    t2: float | None
    error_against_sx: np.ndarray

    @property
    def context_shift(self):
        """How far β moves when the pulses are packed back to back."""
        return self.train_error - self.gate_error


class RoughDevice(HiddenDevice):
    """Takes the arguments of `HiddenDevice`, and these, which are all off by default.

    Pulses are square, and the field always acts during them. With none of these faults, the device
    is `HiddenDevice(field_in_pulses=True)`.

    Args:
        leakage: The probability that one `x` takes the probe from |0⟩ or |1⟩ to |2⟩, which reads
            as 1. Its drive couples |1⟩ and |2⟩ coherently, by as much as imperfect DRAG would
            leave, so leaks of successive pulses interfere. That coupling also shifts |1⟩ by
            `leakage` times the anharmonicity while an `x` lasts.
        anharmonicity_hz: The frequency of 1 ↔ 2 less that of 0 ↔ 1.
        stark: A further Stark shift: the angle by which either qubit turns about z during its `x`.
            It goes with the drive's power, so `sx` has a quarter.
        thermal: The population of |1⟩ in which both qubits start, and to which they relax.
        reflection, reflection_delay, reflection_phase: Each pulse on either qubit arrives again,
            with this share of its amplitude, this many seconds later, and about an axis this far
            from x toward y. It adds to whatever runs then, and later `rz` do not move its phase
            in the laboratory.
        amplitude_noise: Slow noise, like `quasi_static_hz`: the relative rms of the probe's drive,
            which is drawn anew for each shot. Here the detuning takes seven values and the
            amplitude three, which stand for normal distributions up to about 1 rad of rms phase.
        t1_spread: The rms of log T1, which is drawn anew for each job. Pure dephasing stays.
        cz_phases: (zi, iz, zz). exp(−i(zi·ZI + iz·IZ + zz·ZZ)) follows each two-qubit gate.
        heating: The share by which all of the probe's pulses in a circuit are weaker, for each
            thousand of them.
        crosstalk: The angle by which the probe turns about z during an `x` of the ancilla.
        readout_crosstalk: The probability that an ancilla in |1⟩ turns the probe's 0 into a 1.
        phase_dependence: The angle by which the probe's `sx` over-rotates at one phase of the
            drive, and by which its axis is turned about z a quarter turn of that phase later.
    """

    def __init__(
        self,
        *,
        leakage=0.0,
        anharmonicity_hz=-3.1e8,
        stark=0.0,
        thermal=0.0,
        reflection=0.0,
        reflection_delay=60e-9,
        reflection_phase=0.0,
        amplitude_noise=0.0,
        t1_spread=0.0,
        cz_phases=(0, 0, 0),
        heating=0.0,
        crosstalk=0.0,
        readout_crosstalk=0.0,
        phase_dependence=0.0,
        field_in_pulses=True,
        two_qubit_error=None,
        **hidden,
    ):
        if not field_in_pulses:
            raise ValueError("The rough device's field always acts during its pulses.")
        self.__rough = dict(
            leakage=leakage,
            anharmonicity_hz=anharmonicity_hz,
            stark=stark,
            thermal=thermal,
            reflection=reflection,
            reflection_delay=reflection_delay,
            reflection_phase=reflection_phase,
            amplitude_noise=amplitude_noise,
            heating=heating,
            crosstalk=crosstalk,
            readout_crosstalk=readout_crosstalk,
            phase_dependence=phase_dependence,
        )
        self.__t1_spread, self.restless = t1_spread, bool(t1_spread)
        errors = dict(two_qubit_error or {})
        for pair, phase in zip(("ZI", "IZ", "ZZ"), cz_phases, strict=True):
            errors[pair] = errors.get(pair, 0.0) + 2 * phase
        super().__init__(field_in_pulses=True, two_qubit_error=errors, **hidden)

    def make_physics(self, faults):
        t1, t2 = usual = faults["t1"], faults["t2"]
        if t1 and self.__t1_spread:
            t1 *= np.exp(self._random.normal(0, self.__t1_spread))
            t2 = t2 and 1 / (1 / t2 - 0.5 / usual[0] + 0.5 / t1)
        self.__now = RoughPhysics(**faults | self.__rough | dict(t1=t1, t2=t2, usual_times=usual))
        return self.__now

    @property
    def truth(self):
        """What held during the last job, or will during the first. Only tests may look."""
        return RoughTruth(
            *super().truth,
            self.__now.find_train_error(),
            self.__now.t1,
            self.__now.t2,
            self.__now.find_error_against_sx(),
        )


def draw_faults(seed):
    """Return each listed fault's arguments for `RoughDevice`, at sizes typical of a Heron."""
    random = np.random.default_rng([seed, 1])

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    return {
        # From a tuned pulse to plain DRAG.
        "leakage": dict(
            leakage=between(1e-5, 6e-4),
            anharmonicity_hz=random.uniform(-3.3e8, -2.9e8),
        ),
        "stark": dict(stark=random.normal(0, 5e-3)),
        "thermal": dict(thermal=between(0.004, 0.045)),
        "reflection": dict(
            reflection=random.uniform(3e-4, 2e-3),
            reflection_delay=random.uniform(30e-9, 100e-9),
            reflection_phase=random.uniform(-np.pi, np.pi),
        ),
        "slow_noise": dict(quasi_static_hz=between(200, 1000), amplitude_noise=between(2e-5, 1e-4)),
        "t1_spread": dict(t1_spread=0.11),
        "cz_phases": dict(cz_phases=tuple(random.normal(0, (0.02, 0.02, 0.002)))),
    }


def draw_rough_device(seed, only=None, **changes):
    """Return a random transmon with a detuning, charge parity, ZZ and faulty pulses.

    Args:
        seed: Decides the device and its counts. `only` and `changes` leave the rest as it is.
        only: The names in `draw_faults` to switch on. By default, all.
        changes: Arguments of `RoughDevice`, in place of those drawn. Nothing drifts but T1, unless
            they hold `drift_hz` or `gate_walk`.
    """
    random = np.random.default_rng([seed, 0])
    arguments = dict(
        field=(0, 0, np.pi * random.normal(0, 7e3)),
        ancilla_field=(0, 0, np.pi * random.normal(0, 7e3)),
        parity_hz=random.uniform(1.9e3, 6.8e3),
        zz_hz=random.uniform(2e3, 6e3),
        gate_error=random.normal(0, 5e-3, 3),
        sx_overrotation=random.normal(0, 2e-3),
        ancilla_overrotation=random.normal(0, 6e-3),
        virtual_rz=True,
        seed=seed,
    )
    faults = draw_faults(seed)
    for name in faults if only is None else only:
        arguments |= faults[name]
    return RoughDevice(**arguments | changes)
