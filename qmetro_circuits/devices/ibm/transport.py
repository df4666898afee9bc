"""HTTP rules for IBM's client: no POST is sent twice, and no reply is awaited for ever.

Left alone, the client repeats a POST after a 5xx reply, and each repeat can create a paid job.
It has no setting for that, so this module reaches for its private sessions.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from qiskit_ibm_runtime import QiskitRuntimeService
from requests import PreparedRequest, RequestException, Response
from requests.adapters import HTTPAdapter
from urllib3.exceptions import ConnectTimeoutError, InvalidHeader
from urllib3.util import Retry

from qmetro_circuits.devices.device import NotSubmitted

CONNECT_SECONDS = 10.0
READ_SECONDS = 120.0
BACKOFF_SECONDS = 0.5
_REQUEST_TIMEOUT = 408


class Transport(HTTPAdapter):
    """Repeats only what is safe to repeat, and notes whether a job may have been created."""

    def __init__(self) -> None:
        # A stock Retry repeats a POST only if no connection was made.
        retry = Retry(
            total=3,
            other=0,
            backoff_factor=BACKOFF_SECONDS,
            status_forcelist=(500, 502, 503, 504, 520, 521, 522, 524),
            respect_retry_after_header=False,
            raise_on_status=False,
        )
        super().__init__(max_retries=retry)
        #: Whether a job was sent and not plainly refused.
        self.job_may_exist = False
        #: The HTTP status of the last request, or None if it got no reply, and its path.
        self.last_status: int | None = None
        self.last_path = ""
        #: The body of that reply if it was an error, and the seconds that it asked us to wait.
        self.last_complaint = ""
        self.retry_after: float | None = None
        self._before_job: Callable[[], None] = lambda: None

    def expect_job(self, before_sending: Callable[[], None]) -> None:
        """Start afresh for a new job, and call `before_sending` just before it leaves."""
        self.job_may_exist = False
        self._before_job = before_sending

    def send(self, request: PreparedRequest, *args: object, **options: object) -> Response:
        """Send a request with a read timeout."""
        if not isinstance(options.get("timeout"), int | float):
            options["timeout"] = (CONNECT_SECONDS, READ_SECONDS)
        is_job = request.method == "POST" and not request.path_url.endswith("/sessions")
        if is_job:
            self._before_job()
            self.job_may_exist = True
        self.last_status, self.last_complaint, self.retry_after = None, "", None
        self.last_path = request.path_url
        try:
            response = super().send(request, *args, **options)
        except RequestException as error:
            reason = getattr(error.args[0], "reason", None) if error.args else None
            # urllib3 files a refused connection and an unknown host under this class too.
            if is_job and isinstance(reason, ConnectTimeoutError):
                self.job_may_exist = False
            raise
        self.last_status = status = response.status_code
        if is_job and 400 <= status < 500 and status != _REQUEST_TIMEOUT:
            self.job_may_exist = False
        if status >= 400:
            self.last_complaint = response.text
            with suppress(KeyError, InvalidHeader):
                self.retry_after = self.max_retries.parse_retry_after(
                    response.headers["Retry-After"]
                )
        return response

    @contextmanager
    def mounted(self, service: QiskitRuntimeService) -> Iterator[None]:
        """Carry the requests of `service`, then leave it as it was: it may be the user's own."""
        try:
            sessions = [client._session for client in service._api_clients.values()]
            originals = [session.adapters for session in sessions]
        except AttributeError:
            raise NotSubmitted(
                "This release of qiskit-ibm-runtime cannot be kept from submitting a job twice. "
                "Install qiskit-ibm-runtime 0.52, or a newer qmetro-circuits."
            ) from None
        try:
            for session in sessions:
                session.adapters = {"https://": self, "http://": self}
            yield
        finally:
            for session, adapters in zip(sessions, originals, strict=True):
                session.adapters = adapters
