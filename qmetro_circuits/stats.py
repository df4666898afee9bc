"""A value with its error, and when an estimate counts as covered or as lost."""

import math
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

#: The 95% point of χ² with three degrees of freedom: up to it, the error bars cover the truth.
COVERED = 7.814727903251179
#: Above this χ² a run is lost. Honest Gaussian errors pass it once in 10¹⁰ runs.
LOST = 50

T = TypeVar("T", float, NDArray[np.float64])


class Estimate(tuple[T, ...], Generic[T]):
    """A value with its standard error, its 95% confidence interval, or both.

    It is a named tuple of the parts that it has: (value, sigma), (value, low, high), or all four.

    Attributes:
        value: The figure.
        sigma: Its standard error, in the same unit; NaN if that is not known.
        low: The lower end of the interval; None or NaN if that is not known.
        high: The upper end, likewise.

    >>> value, sigma = Estimate(1.27, 0.01)
    >>> Estimate(3.0, low=2.0, high=4.5)
    Estimate(value=3.0, low=2.0, high=4.5)
    """

    value: T
    sigma: T
    low: T | None
    high: T | None
    _fields: tuple[str, ...]

    def __new__(
        cls, value: T, sigma: T | None = None, low: T | None = None, high: T | None = None
    ) -> Self:
        if high is None and low is not None:  # three parts in a row, as `copy` passes them
            sigma, low, high = None, sigma, low
        parts: dict[str, Any] = {"value": value} | ({} if sigma is None else {"sigma": sigma})
        if sigma is None or low is not None:
            parts |= {"low": low, "high": high}
        self = super().__new__(cls, parts.values())
        vars(self).update(
            {"sigma": math.nan, "low": None, "high": None}, _fields=(*parts,), **parts
        )
        return self

    def __getnewargs__(self) -> tuple[T, ...]:
        return tuple(self)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("An Estimate cannot be changed.")

    def __repr__(self) -> str:
        return f"Estimate({', '.join(f'{k}={v!r}' for k, v in self._asdict().items())})"

    def _asdict(self) -> dict[str, T]:
        return dict(zip(self._fields, self, strict=True))

    def _replace(self, **parts: T) -> Self:
        return type(self)(**self._asdict() | parts)


def is_lost(status: str, chi_square: float) -> bool:
    """Say whether a run is confidently wrong: its status is "ok", and its χ² is above `LOST`."""
    return status == "ok" and chi_square > LOST
