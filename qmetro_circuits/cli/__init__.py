"""The `qmetro` command: arguments in, text out."""

from qmetro_circuits.cli.app import main

__all__ = ["main"]
