"""HTTP rules for IBM's client: no POST is sent twice, and no reply is awaited for ever.

Left alone, the client repeats a POST after a 5xx reply, and each repeat can create a paid job.
It has no setting for that, and no public way to name or activate the instance that pays for a
backend. So `Transport`, and nothing else, uses its private names; its version is pinned.
"""

import io
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus

from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError, RuntimeJobNotFound
from requests import PreparedRequest, RequestException, Response
from requests.adapters import HTTPAdapter
from urllib3.exceptions import ConnectTimeoutError, InvalidHeader
from urllib3.util import Retry

from qmetro_circuits.devices.device import (
    JobNotFound,
    NotSubmitted,
    RateLimited,
    Unreachable,
    is_refused,
    one_line,
)
from qmetro_circuits.errors import BackendError, QmetroError

CONNECT_SECONDS = 10.0
READ_SECONDS = 120.0
BACKOFF_SECONDS = 0.5
TRY_LATER = "Check your connection and IBM's service status, and try again."
SAVE_ACCOUNT = (
    "Create an API key at https://quantum.cloud.ibm.com, and save it in Python with "
    "qiskit_ibm_runtime.QiskitRuntimeService.save_account(token=..., overwrite=True)."
)

_CREDENTIAL = re.compile(r"(?i)\b(bearer |apikey[ =])[\w.~+/=-]{16,}|\beyJ[\w-]+\.[\w.-]+")
_SERVICE_MESSAGE = re.compile(r'"(?:message|errorMessage)":\s*"((?:[^"\\]|\\+.)*)"')


class Transport(HTTPAdapter):
    """The way to a backend's service. It repeats only what is safe, and notes what it learns."""

    def __init__(self, backend: IBMBackend) -> None:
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
        self._service = backend.service
        #: The CRN of the instance that pays.
        self.instance: str = backend._instance
        #: By a job's id, why it failed or was cancelled. The client does not always tell.
        self.reasons: dict[str | None, str] = {}
        #: Whether a job was sent and not plainly refused.
        self.job_may_exist = False
        #: The HTTP status of the last request, or None if it got no reply, and its path.
        self.last_status: int | None = None
        self.last_path = ""
        #: The body of that reply if it was an error, and the seconds that it asked us to wait.
        self._body = ""
        self._retry_after: float | None = None
        self._before_job: Callable[[], None] = lambda: None

    def expect_job(self, before_sending: Callable[[], None]) -> None:
        """Start afresh for a new job, and call `before_sending` just before it leaves."""
        self.job_may_exist = False
        self._before_job = before_sending

    def activate(self) -> None:
        """Make `service.usage` read our instance, which any look-up may have changed."""
        self._service._get_or_create_cloud_client(self.instance)

    def send(self, request: PreparedRequest, *args: object, **options: object) -> Response:
        """Send a request with a read timeout."""
        if not isinstance(options.get("timeout"), int | float):
            options["timeout"] = (CONNECT_SECONDS, READ_SECONDS)
        is_job = request.method == "POST" and not request.path_url.endswith("/sessions")
        if is_job:
            self._before_job()
            self.job_may_exist = True
        self.last_status, self._body, self._retry_after = None, "", None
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
        if is_job and is_refused(status):
            self.job_may_exist = False
        if status >= 400:
            self._body = response.text
            with suppress(KeyError, InvalidHeader):
                self._retry_after = self.max_retries.parse_retry_after(
                    response.headers["Retry-After"]
                )
            return response
        path = request.path_url.partition("?")[0]
        # A reply of another shape is left to the client.
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            if path.endswith("/properties"):
                return _repair_calibration(response)
            if job := re.search("/jobs/([^/]+)$", path):
                state = response.json()["state"]
                code = state.get("reasonCode") or state.get("reason_code")
                if reason := state["reason"]:
                    self.reasons[job[1]] = f"Error code {code}; {reason}" if code else reason
        return response

    @property
    def complaint(self) -> str:
        """The status of the last reply, which was an error, with IBM's own reason."""
        reason = self._body.strip()
        reason = reason and f": {quote(reason, self._service)}"
        return f"HTTP {self.last_status}{reason}"

    @contextmanager
    def asking(self, subject: str) -> Iterator[None]:
        """Talk to the service by our rules, and turn whatever it raises into a `BackendError`."""
        try:
            with self._mounted():
                yield
        except QmetroError:
            raise
        except IBMNotAuthorizedError:
            raise BackendError(refuse_key(self.complaint)) from None
        except RuntimeJobNotFound:
            raise JobNotFound(f"the account in use has no such job ({self.complaint})") from None
        except Exception as error:
            status = self.last_status
            if status is None:
                cause = "the connection broke or timed out"
            else:
                cause = self.complaint if status >= 400 else quote(error, self._service)
            if status == HTTPStatus.TOO_MANY_REQUESTS:
                message = f"IBM turned away the request for {subject} ({cause})."
                raise RateLimited(message, self._retry_after) from None
            if status and is_refused(status):
                raise BackendError(
                    f"IBM refused the request for {subject} ({cause}). "
                    "Check your instance and its access at https://quantum.cloud.ibm.com."
                ) from None
            raise Unreachable(
                f"IBM's service failed on the request for {subject} ({cause}). {TRY_LATER}"
            ) from None

    @contextmanager
    def _mounted(self) -> Iterator[None]:
        """Carry the service's requests, then leave it as it was: it may be the user's own."""
        try:
            sessions = [client._session for client in self._service._api_clients.values()]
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


def _repair_calibration(reply: Response) -> Response:
    """Return a device's properties such that one qubit cannot make the client give up on all.

    It does so for a qubit that has no properties, and for a faulty one that a gate lists first.
    """

    def is_off(figures: list[dict[str, object]]) -> bool:
        return any(figure["name"] == "operational" and not figure["value"] for figure in figures)

    table = reply.json()
    off = {"name": "operational", "value": 0, "unit": "", "date": table["last_update_date"]}
    table["qubits"] = [figures or [off] for figures in table["qubits"]]
    faulty = {qubit for qubit, figures in enumerate(table["qubits"]) if is_off(figures)}
    table["gates"].sort(key=lambda g: is_off(g["parameters"]) or not faulty.isdisjoint(g["qubits"]))
    repaired = Response()
    repaired.status_code, repaired.request = reply.status_code, reply.request
    repaired.raw = io.BytesIO(json.dumps(table).encode())
    return repaired


def refuse_key(reason: str) -> str:
    """Return the message for a key that IBM has turned down, with its `reason` if it gave one."""
    because = f" ({reason})" * bool(reason)
    return f"IBM does not accept the API key of your account{because}. {SAVE_ACCOUNT}"


def quote(cause: object, service: QiskitRuntimeService | None = None) -> str:
    """Return the gist of what the client or the service said, with credentials blanked."""
    text = str(getattr(cause, "message", cause))
    if found := _SERVICE_MESSAGE.findall(text):
        # The client passes on the service's JSON with its escapes, and escapes them again.
        text = re.sub(r"\\+[nt]", " ", "; ".join(found)).replace("\\", "")
    if service is not None:
        text = text.replace(service.active_account()["token"], "***")
    return one_line(_CREDENTIAL.sub("***", text) or type(cause).__name__)
