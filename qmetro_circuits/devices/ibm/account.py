"""From the user's saved account and a name to an `IBMBackend`."""

import logging
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from json import JSONDecodeError
from typing import NoReturn

from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.exceptions import IBMInputValueError

from qmetro_circuits.devices.device import Unreachable
from qmetro_circuits.devices.ibm import LEAST_BUSY, digest_instance, transport
from qmetro_circuits.devices.ibm.transport import SAVE_ACCOUNT, TRY_LATER, quote, refuse_key
from qmetro_circuits.errors import BackendError

_NOTES = (
    "Instance was not",
    "Using instance",
    "Loading instance",
    "Unable to create",
    "Backend %s",
)


def find_backend(
    name: str,
    instance: str | None = None,
    *,
    use_fractional_gates: bool = False,
    calibration_id: str | None = None,
) -> IBMBackend:
    """Return the device called `name`, or for "least-busy" the one with the shortest queue.

    `instance`, from `digest_instance`, is the one that has to pay. By default the client chooses.
    The other two arguments are the client's. They shape the target, which the name does not tell.
    """
    # The client sets no read timeout while it signs in, and it cannot be given one until it has.
    found: Future[IBMBackend] = Future()
    unread: dict[str, str] = {}

    def is_news(record: logging.LogRecord) -> bool:
        """Leave out the client's notes on the instance, and keep why it passed a device over."""
        text = str(record.msg)
        if text.startswith("Unable to create configuration") and isinstance(record.args, tuple):
            unread[str(record.args[0])] = quote(record.args[-1])
        return not text.startswith(_NOTES)

    def choose(service: QiskitRuntimeService) -> IBMBackend:
        with suppress(QiskitBackendNotFoundError):
            if name == LEAST_BUSY:
                return service.least_busy(min_num_qubits=2)
            # `service.backend` would refuse a device that has lost its fractional gates, and with
            # it the counts that are paid for.
            for backend in service.backends(
                name,
                instance=instance and _find_instance(service, instance),
                use_fractional_gates=use_fractional_gates,
                calibration_id=calibration_id,
                include_mocks=True,
            ):
                return backend
        _explain_absence(service, name, unread)

    def look() -> None:
        try:
            found.set_result(choose(_sign_in()))
        except Exception as error:
            found.set_exception(error)

    logger = logging.getLogger(QiskitRuntimeService.__module__)
    logger.addFilter(is_news)
    threading.Thread(target=look, daemon=True).start()
    try:
        return found.result(timeout=transport.READ_SECONDS)
    except BackendError:
        raise
    except TimeoutError:
        raise Unreachable(f"IBM's service did not answer in time. {TRY_LATER}") from None
    except Exception as error:
        raise Unreachable(f"IBM's service failed ({quote(error)}). {TRY_LATER}") from None
    finally:
        logger.removeFilter(is_news)


def _sign_in() -> QiskitRuntimeService:
    try:
        return QiskitRuntimeService()
    except AccountNotFoundError:
        raise BackendError(f"No IBM Quantum account is saved here. {SAVE_ACCOUNT}") from None
    except InvalidAccountError as error:
        # The client blames the token for whatever goes wrong here, a dead network included.
        cause = error.__cause__
        if getattr(cause, "status_code", None) in (400, 401, 403):
            raise BackendError(refuse_key(quote(cause))) from None
        if cause is not None:
            reason = quote(cause) if hasattr(cause, "status_code") else type(cause).__name__
            raise Unreachable(f"IBM's service cannot be reached ({reason}). {TRY_LATER}") from None
        # The client's message would quote the value at fault, which may be the token.
        raise BackendError(f"The saved IBM account is not valid. {SAVE_ACCOUNT}") from None
    except IBMInputValueError as error:
        raise BackendError(
            f"The saved IBM account has no usable instance ({quote(error)}). Create one at "
            "https://quantum.cloud.ibm.com/instances, and pass it to save_account as instance=..."
        ) from None
    except JSONDecodeError:
        raise BackendError(
            f"~/.qiskit/qiskit-ibm.json is not valid JSON. Fix or delete it. {SAVE_ACCOUNT}"
        ) from None


def _explain_absence(
    service: QiskitRuntimeService, name: str, unread: Mapping[str, str]
) -> NoReturn:
    # The client drops a device from its list whenever a request for it fails.
    lost = next(iter(unread), name)
    names = sorted(backend.name for backend in service.backends())
    if lost in unread or lost in names:
        cause = unread.get(lost, "the request failed")
        raise Unreachable(f"IBM did not give the configuration of {lost} ({cause}). {TRY_LATER}")
    if not names:
        raise BackendError(
            "IBM lists no device for your account. Check its instance at "
            "https://quantum.cloud.ibm.com/instances, or try again later."
        )
    if name == LEAST_BUSY:
        raise BackendError(f"None of your devices ({', '.join(names)}) is online. Try again later.")
    raise BackendError(
        f"Your IBM account has no device {name!r}. Choose {', '.join(names)} or {LEAST_BUSY}."
    )


def _find_instance(service: QiskitRuntimeService, digest: str) -> str:
    for crn in (*(entry["crn"] for entry in service.instances()), service.active_instance()):
        if digest_instance(crn) == digest:
            return str(crn)
    raise BackendError(
        "The saved IBM account lacks the instance that this run is charged to, so nothing was "
        "submitted. Save the account that started it, or choose who pays from Python, with "
        "qm.resume(folder, backend=service.backend(...))."
    )
