"""IBM's devices, through qiskit-ibm-runtime."""
