"""The stand-in, with a saved account that points the unmodified client at it."""

import os
import ssl

import pytest
from qiskit_ibm_runtime import QiskitRuntimeService

from qmetro_circuits.devices import bills, jobs, watch
from qmetro_circuits.devices.ibm import transport
from tests.devices.ibm.loopback import refuse_other_hosts
from tests.devices.ibm.standin import API, INSTANCE, TOKEN, StandIn


def save_account(standin, token=TOKEN, instance=INSTANCE):
    QiskitRuntimeService.save_account(
        token=token, url=standin.url + API, instance=instance, overwrite=True
    )


@pytest.fixture
def standin(tmp_path, monkeypatch):
    server = StandIn()
    refuse_other_hosts(monkeypatch.setattr)
    home = tmp_path / "home"
    home.mkdir()
    (home / "credentials.env").touch()
    for name in list(os.environ):
        if name.startswith("QISKIT_IBM_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    for name, value in {
        "HOME": home,
        "USERPROFILE": home,
        "IAM_URL": server.url,
        "GLOBAL_SEARCH_URL": f"{server.url}/search",
        "GLOBAL_CATALOG_URL": f"{server.url}/catalog",
        "IBM_CREDENTIALS_FILE": home / "credentials.env",
        "NO_PROXY": "127.0.0.1",
        # Spares the client a slow walk of the stack on each request.
        "USAGE_DATA_OPT_OUT": "True",
    }.items():
        monkeypatch.setenv(name, str(value))
    # The client reads the home folder once, on import.
    monkeypatch.setattr(
        "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE",
        str(home / ".qiskit" / "qiskit-ibm.json"),
    )
    # The stand-in speaks plain HTTP, and the client would read every authority's certificate
    # several times for each sign-in.
    monkeypatch.setattr(ssl.SSLContext, "load_verify_locations", lambda *_, **__: None)
    monkeypatch.setattr(transport, "BACKOFF_SECONDS", 0.0)
    monkeypatch.setattr(watch, "POLL_SECONDS", (0.001, 0.001))
    monkeypatch.setattr(jobs, "SEARCH_SECONDS", 0.02)
    monkeypatch.setattr(bills, "BILL_SECONDS", 0.02)
    monkeypatch.setattr(jobs, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(jobs, "PACE_SECONDS", 0.02)
    monkeypatch.chdir(tmp_path)
    save_account(server)
    yield server
    server.stop()
