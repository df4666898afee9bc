"""IBM's devices, through qiskit-ibm-runtime."""

LEAST_BUSY = "least-busy"
MODES = ("job", "batch", "session")


def is_ibm_name(backend: object) -> bool:
    """Say whether `backend` is the name of a device on IBM's service."""
    return isinstance(backend, str) and (backend == LEAST_BUSY or backend.startswith("ibm_"))
