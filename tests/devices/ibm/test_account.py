import threading
from pathlib import Path

import pytest

from qmetro_circuits.devices.device import Unreachable
from qmetro_circuits.devices.ibm import transport
from qmetro_circuits.devices.ibm.account import find_backend
from qmetro_circuits.errors import BackendError
from tests.devices.ibm.fixtures import save_account
from tests.devices.ibm.standin import DROP

pytestmark = pytest.mark.usefixtures("standin")


def account_file():
    return Path.home() / ".qiskit" / "qiskit-ibm.json"


@pytest.mark.parametrize("instance", [None, "lab"])
def test_an_account_needs_no_crn(standin, instance):
    save_account(standin, instance=instance)
    assert find_backend("ibm_manila").name == "ibm_manila"


def test_least_busy_is_the_shortest_queue_that_is_online(standin):
    assert find_backend("least-busy").name == "ibm_manila"
    standin.devices["ibm_manila"]["online"] = False
    assert find_backend("least-busy").name == "ibm_fez"
    for device in standin.devices.values():
        device["online"] = False
    with pytest.raises(BackendError, match=r"None of your devices .* is online"):
        find_backend("least-busy")


def test_an_unknown_device_lists_the_known_ones():
    with pytest.raises(BackendError, match=r"no device 'ibm_fes'.*ibm_fez, ibm_manila"):
        find_backend("ibm_fes")


def test_no_account():
    account_file().unlink()
    with pytest.raises(BackendError, match=r"No IBM Quantum account.*save_account"):
        find_backend("ibm_fez")


def test_a_damaged_account_file():
    account_file().write_text("{")
    with pytest.raises(BackendError, match=r"qiskit-ibm.json is not valid JSON"):
        find_backend("ibm_fez")


def test_a_bad_token(standin):
    save_account(standin, token="revoked-key")
    with pytest.raises(BackendError, match=r"does not accept the API key.*save_account") as caught:
        find_backend("ibm_fez")
    assert "revoked-key" not in str(caught.value)


def test_an_instance_of_another_account(standin):
    save_account(standin, instance="elsewhere")
    with pytest.raises(BackendError, match="no usable instance"):
        find_backend("ibm_fez")


def test_a_dead_network_is_not_blamed_on_the_token(standin):
    standin.inject("POST", "/identity/token", DROP)
    with pytest.raises(Unreachable, match="Check your connection"):
        find_backend("ibm_fez")


def test_a_service_that_hangs_is_given_up(standin, monkeypatch):
    release = threading.Event()
    before = set(threading.enumerate())
    standin.inject("GET", "/backends", then=release.wait)
    monkeypatch.setattr(transport, "READ_SECONDS", 0.2)
    with pytest.raises(Unreachable, match="did not answer in time"):
        find_backend("ibm_manila")
    release.set()
    for thread in set(threading.enumerate()) - before:
        thread.join()
