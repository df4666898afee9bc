"""Slow and obvious versions of the physics, which share no code with the package."""

import numpy as np
from scipy.linalg import expm

SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# The Bell states that give 00, 01, 10 and 11, as matrices indexed by (probe, ancilla).
BELL = np.array([np.eye(2), SIGMA[2], SIGMA[0], SIGMA[1]]) / 2**0.5


def rotate(vector):
    return expm(-1j * np.tensordot(vector, SIGMA, 1))


def as_matrix(quaternion):
    return quaternion[0] * np.eye(2) - 1j * np.tensordot(quaternion[1:], SIGMA, 1)


def evolve(setting, beta):
    beta, control = np.asarray(beta, dtype=float), np.array(setting.control)
    if not setting.slices:
        return rotate((beta - control) * setting.time)
    tau = setting.time / setting.slices
    one = rotate(-control * (tau or 1)) @ rotate(beta * tau)
    return np.linalg.matrix_power(one, setting.slices)


def predict(plan, beta, contrast=lambda time: 1.0):
    evolutions, rows = {}, []
    for s in plan.settings:
        key = (s.time, s.slices, s.control)
        if key not in evolutions:
            evolutions[key] = evolve(s, beta)
        state = as_matrix(s.after) @ evolutions[key] @ as_matrix(s.before) / 2**0.5
        pure = np.abs(np.einsum("kij,ij->k", BELL.conj(), state)) ** 2
        rows.append(contrast(s.time) * pure / pure.sum() + (1 - contrast(s.time)) / 4)
    return np.array(rows)


def measure(plan, beta, rng, contrast=lambda time: 1.0):
    return rng.multinomial([s.shots for s in plan.settings], predict(plan, beta, contrast))


def draw_field(rng, radius=1.0):
    direction = rng.normal(size=3)
    return direction / np.linalg.norm(direction) * radius * rng.random() ** (1 / 3)


def chi_squared(result, beta):
    error = result.beta_hat - np.asarray(beta)
    return error @ np.linalg.solve(result.covariance, error)
