from tests.devices.ibm import fixtures

standin = fixtures.standin
