"""The parameters of the noisy likelihood: their names, places, priors and bounds.

`SHARED` parameters hold for all blocks, and each block has a set of `OWN` ones. Times are in units
of the longest evolution T. To add a parameter, `add` it here, and give its effect on the
probabilities and its row of derivatives in `likelihood.predict`. The fit needs no change.
"""

import math
from collections.abc import Callable

import numpy as np

from qmetro_circuits.theory.rotations import Array

_Precision = Callable[[float, float], float]


class Layout:
    """The places of named parameters in one vector.

    Attributes:
        size: The length of the vector.
        normal: The indices of the entries whose prior is a standard normal.
        lower: The least value of each entry.
        largest_step: The most by which one step of the fit may change each entry.
    """

    def __init__(self) -> None:
        self.size, self.normal = 0, np.empty(0, dtype=int)
        self.lower, self.largest_step = np.empty(0), np.empty(0)
        self._precisions: list[_Precision | None] = []

    def add(
        self,
        size: int = 1,
        *,
        precision: _Precision | None = None,
        lower: float = -math.inf,
        largest_step: float = math.inf,
    ) -> slice:
        """Append a parameter, and return its place.

        Args:
            size: The number of its entries.
            precision: By default an entry is in units of its prior's standard deviation, about
                zero. For a nearly flat prior, give the inverse variance that keeps the fit
                regular, as a function of (radius·T, shortest signal time / T).
            lower: The least value of a shared entry.
            largest_step: The range of a shared entry over which the likelihood is near linear.
        """
        place = slice(self.size, self.size + size)
        self.size += size
        self._precisions += [precision] * size
        self.normal = np.flatnonzero([p is None for p in self._precisions])
        self.lower = np.append(self.lower, [lower] * size)
        self.largest_step = np.append(self.largest_step, [largest_step] * size)
        return place

    def precision(self, radius: float, shortest: float) -> Array:
        """Return each entry's prior inverse variance, given radius·T and the shortest time / T."""
        return np.array([p(radius, shortest) if p else 1.0 for p in self._precisions])


#: The precision of loss and rate: enough to fit a single round, too little to understate errors.
_FAINT = 0.1
#: The largest step of U, in σ: longer steps converge sooner, until they overshoot.
_UNEVEN_STEP = 1.5
#: The prior σ of U; wider costs precision, narrower risks bias. Pure dephasing along z is at 1.5σ.
UNEVEN_WIDTH = np.array([0.5, 0.8, 0.3, 0.3, 0.3])
#: The prior σ of S, as a fraction of −c·ln c; wider costs precision, narrower fails real devices.
DEPARTURE_WIDTH = np.array([0.12, 0.1, 0.1, 0.08, 0.08, 0.08])

SHARED, OWN = Layout(), Layout()
#: β·T, counted from the first start of the fit.
FIELD = SHARED.add(3, precision=lambda radius, _: radius**-2)
#: −ln of the contrast at t = 0, and γ·T.
LOSS = SHARED.add(precision=lambda *_: _FAINT, lower=0).start
RATE = SHARED.add(precision=lambda _, shortest: _FAINT * shortest**2, lower=0).start
#: U, the anisotropy of the decay: two diagonal entries, then three off the diagonal.
UNEVEN = SHARED.add(len(UNEVEN_WIDTH), largest_step=_UNEVEN_STEP)
#: S, a block's departure from the law of decay, and the small rotation by which it may be off.
DEPARTURE = OWN.add(len(DEPARTURE_WIDTH))
ROTATION = OWN.add(3)
