"""Requests to IBM's service, with each failure sorted by what may be done about it."""

from collections.abc import Iterator
from contextlib import contextmanager

from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError, RuntimeJobNotFound

from qmetro_circuits.devices.device import JobNotFound, RateLimited, Unreachable
from qmetro_circuits.devices.ibm.messages import quote, refuse_key
from qmetro_circuits.devices.ibm.transport import Transport
from qmetro_circuits.errors import BackendError, QmetroError

_TIMED_OUT, _TOO_MANY = 408, 429


class Line:
    """The way to one `service`, over a `transport` of our own."""

    def __init__(self, service: QiskitRuntimeService) -> None:
        self._service, self.transport = service, Transport()

    @property
    def complaint(self) -> str:
        """The status of the last reply, which was an error, with IBM's own reason."""
        reason = self.transport.last_complaint.strip()
        reason = reason and f": {quote(reason, self._service)}"
        return f"HTTP {self.transport.last_status}{reason}"

    @contextmanager
    def asking(self, subject: str) -> Iterator[None]:
        """Talk to the service by our rules, and turn whatever it raises into a `BackendError`."""
        try:
            with self.transport.mounted(self._service):
                yield
        except QmetroError:
            raise
        except IBMNotAuthorizedError:
            raise BackendError(refuse_key(self.complaint)) from None
        except RuntimeJobNotFound:
            raise JobNotFound(f"the account in use has no such job ({self.complaint})") from None
        except Exception as error:
            status = self.transport.last_status
            if status is None:
                cause = "the connection broke or timed out"
            else:
                cause = self.complaint if status >= 400 else quote(error, self._service)
            if status == _TOO_MANY:
                message = f"IBM turned away the request for {subject} ({cause})."
                raise RateLimited(message, self.transport.retry_after) from None
            if status is not None and 400 <= status < 500 and status != _TIMED_OUT:
                raise BackendError(
                    f"IBM refused the request for {subject} ({cause}). "
                    "Check your instance and its access at https://quantum.cloud.ibm.com."
                ) from None
            raise Unreachable(
                f"IBM's service failed on the request for {subject} ({cause}). "
                "Check your connection and IBM's service status, and try again."
            ) from None
