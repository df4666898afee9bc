"""Lists the commands, and turns every expected failure into one line."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from qmetro_circuits import __version__
from qmetro_circuits.cli.commands import compare, external, measure, paper, saved, study
from qmetro_circuits.cli.options import Value
from qmetro_circuits.cli.output import say
from qmetro_circuits.console import prepare_streams
from qmetro_circuits.errors import InputError, QmetroError, QmetroWarning

_HELP = {"help_option_names": ["-h", "--help"]}
#: Under their headings in the help.
_COMMANDS = {
    "Measure": (measure.run, measure.plan, measure.survey, measure.characterize, measure.resume),
    "Use saved results": (saved.show, saved.report, saved.circuits, saved.correct),
    "Compare and simulate": (compare.compare, study.study, paper.paper),
    "Use counts from your own experiment": (external.ask, external.tell, external.fit),
}


def build_app() -> typer.Typer:
    """Return the application with all of its commands."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, context_settings=_HELP)

    @app.callback(invoke_without_command=True)
    def qmetro(
        context: typer.Context,
        version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
    ) -> None:
        """Measure all three components of a qubit's Hamiltonian, H = β·σ.

        To begin, simulate a known field: qmetro run --beta 0.8,-0.5,0.3 --bound 1.5
        """
        if version:
            typer.echo(f"qmetro-circuits {__version__}")
            raise typer.Exit
        if context.invoked_subcommand is None:
            typer.echo(context.get_help())

    for panel, commands in _COMMANDS.items():
        for command in commands:
            app.command(rich_help_panel=panel)(command)
    return app


def execute(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code: 2 for bad input, 1 for any other failure."""
    typed = sys.argv[1:] if arguments is None else list(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say_line("Warning", message)
        warnings.simplefilter("default", QmetroWarning)
        try:
            _hide_types(command := typer.main.get_command(build_app()))
            code = command.main(arguments, prog_name="qmetro", standalone_mode=False, obj=typed)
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


def _hide_types(group: Value) -> None:
    """Keep the help from showing --help and --version as if they took a value."""
    for command in (group, *group.commands.values()):
        command.get_help_option(command.context_class(command, **_HELP)).metavar = ""
    group.params[0].metavar = ""


def _fail(message: str, code: int) -> int:
    _say_line("Error", message)
    return code


def _say_line(kind: str, message: object) -> None:
    say(f"{kind}: {' '.join(str(message).split())}")
