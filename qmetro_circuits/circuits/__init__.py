"""The unknowns, and a plan as Qiskit circuits."""
