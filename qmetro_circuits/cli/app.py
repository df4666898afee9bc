"""Lists the commands, and turns every expected failure into one line."""

import functools
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
import typer.core

from qmetro_circuits import __version__
from qmetro_circuits.cli.commands import (
    ask,
    characterize,
    circuits,
    compare,
    correct,
    fit,
    paper,
    report,
    resume,
    run,
    show,
    study,
    survey,
    tell,
)
from qmetro_circuits.console import prepare_streams
from qmetro_circuits.errors import InputError, QmetroError, QmetroWarning
from qmetro_circuits.storage import check_path

_HELP = {"help_option_names": ["-h", "--help"]}
#: In the order of the help.
_COMMANDS: dict[str, Callable[..., None]] = {
    "run": run.run,
    "plan": run.run,
    "survey": survey.survey,
    "characterize": characterize.characterize,
    "resume": resume.resume,
    "show": show.show,
    "report": report.report,
    "circuits": circuits.circuits,
    "compare": compare.compare,
    "correct": correct.correct,
    "fit": fit.fit,
    "study": study.study,
    "ask": ask.ask,
    "tell": tell.tell,
    "paper": paper.paper,
}


class _Command(typer.core.TyperCommand):
    """Refuses two values for a flag that takes one. Left alone, the last would win unseen."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [p for p in self.params if isinstance(p, typer.core.TyperOption)]
        single = [option for option in single if not (option.multiple or option.is_flag)]
        for option in single:
            option.multiple = True
        parser = self.make_parser(ctx)
        for option in single:
            option.multiple = False
        given = parser.parse_args([*args])[0]
        for option in single:
            if len(values := dict.fromkeys(given.get(option.name or "", ()))) > 1:
                listed = " Put a list in one, with commas." * (option.metavar == "LIST")
                raise InputError(
                    f"{option.opts[0]} is given as {' and as '.join(values)}; give it once.{listed}"
                )
        return super().parse_args(ctx, args)


def build_app() -> typer.Typer:
    """Return the application with all of its commands."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, context_settings=_HELP)

    @app.callback(invoke_without_command=True)
    def qmetro(
        context: typer.Context,
        version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
    ) -> None:
        """Measure all three components of a qubit's Hamiltonian, H = β·σ."""
        if version:
            typer.echo(f"qmetro-circuits {__version__}")
            raise typer.Exit
        if context.invoked_subcommand is None:
            typer.echo(context.get_help())

    for name, command in _COMMANDS.items():
        text = run.PLAN_HELP if name == "plan" else None
        app.command(name, cls=_Command, help=text)(_expand_paths(command))
    return app


def execute(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code: 2 for bad input, 1 for any other failure."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", QmetroWarning)
        try:
            command = typer.main.get_command(build_app())
            _hide_types(command)
            code = command.main(arguments, prog_name="qmetro", standalone_mode=False)
            return code if isinstance(code, int) else 0
        except typer.TyperException as error:
            text = getattr(error, "format_message", error.__str__)().rstrip(".")
            return _fail(f"{text}{'' if text[-1:] in '?)' else '.'} See --help.", 2)
        except QmetroError as error:
            return _fail(str(error), 2 if isinstance(error, InputError) else 1)
        except (KeyboardInterrupt, typer.Abort):
            return _fail("Stopped.", 130)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except OSError as error:
            return _fail(f"{error}; check the path, its permissions and the free space.", 1)


def main() -> None:
    """The entry point of `qmetro`."""
    prepare_streams()
    sys.exit(execute())


def _expand_paths(command: Callable[..., None]) -> Callable[..., None]:
    """Expand ~ in every path. No shell does in --out=~/x, and those of Windows never do."""

    @functools.wraps(command)
    def expanded(**given: object) -> None:
        command(**{n: check_path(n, v) if isinstance(v, Path) else v for n, v in given.items()})

    return expanded


def _hide_types(command: Any) -> None:
    """Keep the help from showing a switch as if it took a value."""
    context = command.context_class(command, **_HELP)
    for parameter in (*command.params, command.get_help_option(context)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _hide_types(subcommand)


def _fail(message: str, code: int) -> int:
    typer.echo(f"Error: {' '.join(message.split())}", err=True)
    return code


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    typer.echo(f"Warning: {' '.join(str(message).split())}", err=True)
