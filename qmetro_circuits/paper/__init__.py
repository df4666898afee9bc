"""Checks the claims of Wei and Pang's paper by simulation, and redraws its figures."""

from qmetro_circuits.paper.claims import Claim
from qmetro_circuits.paper.reproduction import Reproduction, reproduce

__all__ = ["Claim", "Reproduction", "reproduce"]
