from tests.backends.ibm import fixtures

standin = fixtures.standin
