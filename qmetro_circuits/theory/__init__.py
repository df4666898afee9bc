"""Rotations, Fisher matrices and the closed forms of the method."""
