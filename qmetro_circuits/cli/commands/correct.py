"""`qmetro correct`."""

from pathlib import Path
from typing import Annotated

import typer

from qmetro_circuits.characterization.model import open_model
from qmetro_circuits.errors import InputError
from qmetro_circuits.report import files
from qmetro_circuits.storage import read_bounded
from qmetro_circuits.text import wrap

_MARK = "// Phases corrected by qmetro-circuits\n"
_SIZES = (
    "Cancelled {cancelled:.3g} rad of phase errors. There remain at most {zz:.2g} rad of ZZ, "
    "{pulses:.2g} of pulse errors and {parity:.2g} of charge parity. The error bars of the "
    "detunings add {detuning_sigma:.2g} rad, and any drift since they were measured adds more."
)


def correct(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A saved model of a device.")],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="OpenQASM, compiled for the device.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: print it.")] = None,
) -> None:
    """Cancel a device's measured phase errors in a circuit, with virtual rz gates alone."""
    from qmetro_circuits.circuits.qasm import read_qasm, write_qasm

    model, circuit = open_model(folder), read_qasm(file, whole=True)
    if _MARK.strip().encode() in read_bounded(file).replace(b"\0", b""):  # in UTF-16 too
        raise InputError(f"{file} is corrected already; give the original.")
    corrected = model.correct(circuit)
    text = _MARK + write_qasm(corrected)
    if out is None:
        typer.echo(text, nl=False)
    else:
        written = files.write(files.check_target(out, "corrected.qasm", _MARK), text)
        typer.echo(f"Wrote {written}", err=True)
    typer.echo(wrap(_SIZES.format(**corrected.metadata["phase_correction"])), err=True)
