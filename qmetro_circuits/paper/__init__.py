"""Checks the claims of Wei and Pang's paper by simulation, and runs it as an experiment."""

from qmetro_circuits.paper.claims import Claim
from qmetro_circuits.paper.demonstration import Demonstration
from qmetro_circuits.paper.experiment import demonstrate
from qmetro_circuits.paper.reproduction import Reproduction, reproduce

__all__ = ["Claim", "Demonstration", "Reproduction", "demonstrate", "reproduce"]
