"""IBM's devices, through qiskit-ibm-runtime."""

import hashlib

LEAST_BUSY = "least-busy"
MODES = ("job", "batch", "session")


def is_ibm_name(backend: object) -> bool:
    """Say whether `backend` is the name of a device on IBM's service."""
    return isinstance(backend, str) and (backend == LEAST_BUSY or backend.startswith("ibm_"))


def digest_instance(crn: str) -> str:
    """Return what a run folder knows an instance by. The CRN itself holds the account's id."""
    return hashlib.sha256(crn.encode()).hexdigest()[:16]
