"""`qmetro ask`."""

import json
from dataclasses import replace

import typer

from qmetro_circuits.circuits.unknowns import LabField
from qmetro_circuits.cli import options, output
from qmetro_circuits.cli.options import Flag
from qmetro_circuits.cli.problem import read_ancilla, read_flags, read_unknown
from qmetro_circuits.console import write_command
from qmetro_circuits.lab import exchange
from qmetro_circuits.lab.exchange import Request
from qmetro_circuits.lab.setup import Setup
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.saved import announce

_GOAL = (
    replace(options.BOUND, help="Starts a run: the most that |β| can be, such as 30kHz."),
    replace(options.POLICY, help="auto (default), paper, paper-modified or none."),
    *(flag for flag in options.STOPPING if flag.name != "qpu_budget"),
)
_APPARATUS = options.group(
    "What the lab can do",
    Flag("max_time", "TIME", "The longest evolution of a shot.", quantity="time"),
    Flag("slice_time", "TIME", "Control by a pulse after each wait this long.", quantity="time"),
    Flag("still", None, "The field is known not to drift, so all rounds are pooled.", bool),
)


@options.takes(options.IDLE, options.GATE, *_GOAL, *options.CIRCUITS, *_APPARATUS, options.LABEL)
def ask(folder: options.RunFolder, as_json: options.Json = False, **flags: options.Value) -> None:
    """Start or continue your own experiment: write its next round as a table.

    With --idle or --gate, the round is also written as OpenQASM 3.
    """
    # A gate's numbers are radians and uses, and have no units.
    goal, lab = (read_flags(f, flags, with_units=not flags["gate"]) for f in (_GOAL, _APPARATUS))
    goal |= read_ancilla(flags)
    has_circuits = flags["idle"] or flags["gate"]
    unknown = read_unknown(flags) if has_circuits else LabField()
    answer = exchange.ask(folder, Setup(unknown, goal, label=flags["label"], **lab))
    if isinstance(answer, Result):
        typer.echo("The run is over; there is no further round.", err=True)
        announce(answer.warnings)
        output.show_result(answer, as_json=as_json)
    else:
        typer.echo(_to_json(answer) if as_json else _describe(answer))


def _to_json(request: Request) -> str:
    return json.dumps(
        {
            "done": False,
            "round": request.plan.number,
            "sheet": str(request.sheet),
            "qasm": request.qasm and str(request.qasm),
            "circuits": request.rows,
        }
    )


def _describe(request: Request) -> str:
    plan, tell = request.plan, write_command("tell", request.sheet.parent, request.sheet)
    lines = [
        f"Round {plan.number}: {len(plan.settings)} circuits, {plan.shots:,} shots, "
        f"longest time {request.scales.time.format(plan.time)}",
        f"settings      {request.sheet}",
        *([f"OpenQASM 3    {request.qasm}"] if request.qasm else []),
        f"instructions  {request.instructions}",
        f"Fill in the counts, then: {tell}",
    ]
    return "\n".join(lines)
