"""Measure all three components of a qubit Hamiltonian H = β·σ."""
