"""The client's exceptions as one line that says what to do, and holds no token."""

import re

from qiskit_ibm_runtime import QiskitRuntimeService

from qmetro_circuits.devices.device import one_line

SAVE_ACCOUNT = (
    "Create an API key at https://quantum.cloud.ibm.com, and save it in Python with "
    "qiskit_ibm_runtime.QiskitRuntimeService.save_account(token=..., overwrite=True)."
)

_CREDENTIAL = re.compile(r"(?i)\b(bearer |apikey[ =])[\w.~+/=-]{16,}|\beyJ[\w-]+\.[\w.-]+")
_SERVICE_MESSAGE = re.compile(r'"(?:message|errorMessage)":\s*"((?:[^"\\]|\\+.)*)"')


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
