"""What IBM's jobs run in: nothing, a batch or a session."""

import math

from qiskit_ibm_runtime import Batch, IBMBackend, Session
from qiskit_ibm_runtime.exceptions import IBMError

from qmetro_circuits.devices.ibm.transport import Transport, quote
from qmetro_circuits.devices.ibm.usage import Usage
from qmetro_circuits.errors import BackendError


class Venue:
    """Holds the batch or session of a `mode`. Call its methods within `Transport.asking`."""

    def __init__(self, backend: IBMBackend, mode: str, transport: Transport) -> None:
        self._backend, self.mode, self._transport = backend, mode, transport
        self._session: Session | None = None

    def open(self, allowance: float | None) -> Session:
        """Return what the next job runs in. A batch or session that has expired is replaced."""
        if self.mode == "job":
            # A batch that was never created submits plain jobs. Given the bare backend, the client
            # would look it up again by its name, and might charge another instance.
            return Batch(self._backend, create_new=False)
        if self._session is not None and _takes_jobs(self._session):
            return self._session
        if self.mode == "batch":
            self._session = Batch(self._backend)
            return self._session
        limit = None if allowance is None else math.floor(allowance)
        try:
            self._session = Session(self._backend, max_time=limit)
        except IBMError as error:
            if self._transport.last_status not in (400, 403):
                raise
            raise BackendError(
                f"IBM refused a session ({quote(error, self._backend.service)}). "
                "The Open plan has none: use the mode job or batch."
            ) from None
        return self._session

    def measure(self, session_id: str) -> float | None:
        """Return the seconds for which a session has been charged so far."""
        session = self._session
        if session is None or session.session_id != session_id:
            # A process that was killed leaves its session open, and it is being paid for.
            session = Session.from_id(session_id, self._backend.service)
            if _takes_jobs(session):
                session.close()
        details = session.details()
        return details["usage_time"] or Usage.model_validate(details["usage"] or {}).seconds

    def close(self) -> None:
        """Close the batch or session, if one is open."""
        session, self._session = self._session, None
        if session is not None:
            session.close()


def _takes_jobs(session: Session) -> bool:
    details = session.details()
    return bool(details["accepting_jobs"]) and details["state"] != "closed"
