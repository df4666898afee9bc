"""The most that any strategy can learn of a noisy channel's parameters."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.errors import InputError
from qmetro_circuits.theory.arguments import ComplexArray, as_complex, as_count
from qmetro_circuits.theory.solver import NULL, TOLERANCE, import_cvxpy, minimize

if TYPE_CHECKING:
    from cvxpy import Expression


def channel_bound(
    kraus: Iterable[ArrayLike], derivatives: Iterable[Iterable[ArrayLike]], uses: int | None = None
) -> float:
    """Return a bound on Tr F, the quantum Fisher information summed over a channel's parameters.

    It holds for any probe, ancilla, control between the uses, and measurement. The variances of p
    parameters add up to at least p²/Tr F. For Hermitian hᵢ, let Dᵢₖ = ∂ᵢKₖ − i Σⱼ (hᵢ)ₖⱼ Kⱼ and
    Bᵢ = Σₖ Kₖ†Dᵢₖ, and in the operator norm a² = ‖Σᵢₖ Dᵢₖ†Dᵢₖ‖ and b² = ‖Σᵢ Bᵢ†Bᵢ‖. One more use
    adds at most 4a² + 4b√(Tr F) to Tr F. So n uses give at most 4(√n·a + (n − 1)b)², and at most
    4na(a + (n − 1)b). A semidefinite program finds the h that is best for the first, to about six
    digits. It needs the extra `bounds`.

    Args:
        kraus: The Kraus operators Kₖ, as matrices or Qiskit operators.
        derivatives: For each parameter i, the list of ∂ᵢKₖ.
        uses: The number n of uses, to bound them all together. For one use the bound is attained.
            By default it is the bound for each of many: the least 4a² with b = 0. That is infinite
            if b cannot vanish, since Heisenberg scaling is then not ruled out.

    References:
        F. Albarelli and R. Demkowicz-Dobrzański, "Probe incompatibility in multiparameter noisy
        quantum metrology", Phys. Rev. X 12, 011039 (2022), for one use and for each of many.

    >>> z = np.diag([1, -1])
    >>> kraus = np.array([0.9**0.5 * np.eye(2), 0.1**0.5 * z])  # dephasing to a contrast η = 0.8
    >>> [round(channel_bound(kraus, [-0.5j * kraus @ z], n), 4) for n in (1, None)]
    [0.64, 1.7778]
    """
    count = None if uses is None else as_count("uses", uses)
    cvxpy = import_cvxpy()
    operators, d_kraus = _read_channel(kraus, derivatives)
    # Each real coordinate of h moves D by one of these.
    units = np.eye(len(operators) ** 2).reshape(-1, len(operators), len(operators))
    moves = np.tensordot((1 - 1j) * units - (1 + 1j) * units.swapaxes(1, 2), operators, 1)
    if count is None:
        effects, overlaps = (_flatten(_overlap(operators, d)) for d in (moves, d_kraus))
        steps = -overlaps @ np.linalg.pinv(effects, NULL)
        left = np.linalg.norm(overlaps + steps @ effects, axis=1)
        if (left > NULL**0.5 * np.linalg.norm(_flatten(d_kraus), axis=1)).any():
            return math.inf
        d_kraus = d_kraus + np.tensordot(steps, moves, 1)
        axes, sizes, _ = np.linalg.svd(effects)
        moves = np.tensordot(axes.T[np.sum(sizes > NULL * sizes[0]) :], moves, 1)
    # The solver is best on orthonormal moves from the shortest D, scaled to length 1.
    _, sizes, axes = np.linalg.svd(_flatten(moves), full_matrices=False)
    moves = axes[sizes > NULL].copy().view(complex).reshape(-1, *operators.shape)
    d_kraus = d_kraus - np.tensordot(_flatten(d_kraus) @ _flatten(moves).T, moves, 1)
    if len(moves) and (scale := np.linalg.norm(d_kraus)):
        steps = cvxpy.Variable((len(d_kraus), len(moves)))
        objective = _pose_norm(d_kraus / scale, moves, steps)
        if count and count > 1:
            start, step = _overlap(operators, d_kraus / scale), _overlap(operators, moves)
            objective += _pose_norm(start, step, steps) * (count - 1) / count**0.5
        minimize(objective, [])
        d_kraus = d_kraus + scale * np.tensordot(steps.value, moves, 1)
    a, b = (_norm(d) for d in (d_kraus, _overlap(operators, d_kraus)))
    n = count or 1
    return 4 * min((math.sqrt(n) * a + (n - 1) * b) ** 2, n * a * (a + (n - 1) * b))


def _pose_norm(start: ComplexArray, moves: ComplexArray, steps: "Expression") -> "Expression":
    """Return `_norm` of `start` plus `steps` times `moves`, in real matrices of twice the size."""
    first, step = (
        np.block([[part.real, -part.imag], [part.imag, part.real]]) for part in (start, moves)
    )
    moved = first.reshape(len(first), -1) + steps @ step.reshape(len(step), -1)
    return import_cvxpy().sigma_max(moved.reshape((-1, first.shape[-1]), order="C"))


def _overlap(operators: ComplexArray, d_kraus: ComplexArray) -> ComplexArray:
    """Return each B as a list of one, without the Hermitian part that only rounding gives it."""
    overlap = np.einsum("kab,ikac->ibc", operators.conj(), d_kraus)[:, None]
    return (overlap - overlap.conj().swapaxes(2, 3)) / 2


def _flatten(blocks: ComplexArray) -> np.ndarray:
    rows = np.ascontiguousarray(blocks).reshape(len(blocks), math.prod(blocks.shape[1:]))
    return rows.view(float)


def _norm(blocks: ComplexArray) -> float:
    return float(np.linalg.norm(blocks.reshape(-1, blocks.shape[-1]), 2))


def _read_channel(
    kraus: Iterable[ArrayLike], derivatives: Iterable[Iterable[ArrayLike]]
) -> tuple[ComplexArray, ComplexArray]:
    try:
        operators = np.array([as_complex(operator) for operator in kraus])
        d_kraus = np.array([[as_complex(d) for d in each] for each in derivatives])
    except (TypeError, ValueError):
        operators = d_kraus = np.empty(0, complex)
    if operators.ndim != 3 or not d_kraus.size or d_kraus.shape[1:] != operators.shape:
        raise InputError(
            "kraus must be a list of matrices of one shape, and derivatives must hold a list "
            "like it for each parameter."
        )
    if not (np.isfinite(operators).all() and np.isfinite(d_kraus).all()):
        raise InputError("kraus or derivatives holds NaN or infinity; give finite numbers.")
    whole, *changes = np.einsum("kab,ikac->ibc", operators.conj(), [operators, *d_kraus])
    if not np.allclose(whole, np.eye(len(whole)), atol=NULL**0.5):
        raise InputError("kraus must preserve the trace: the sum of K†K has to be the identity.")
    for change, d in zip(changes, d_kraus, strict=True):
        if _norm(change + change.conj().T) > TOLERANCE * _norm(d) + NULL * _norm(d_kraus):
            raise InputError("derivatives must leave the sum of K†K unchanged; check them.")
    return operators, d_kraus
