"""The command line. Each command imports the library only when it runs, so that --help is quick."""

import os
import sys
import warnings
from typing import Annotated, cast

import typer
from typer.core import TyperGroup

from experiments.cli import convert, estimate, fitting, models, prediction, stress_strength, studies, wording
from experiments.cli.printing import say

app = typer.Typer(
    help="Simulate semi-Markov systems, estimate first-passage times, and test intervals by simulation.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    models.simulate,
    models.exact,
    estimate.estimate,
    fitting.fit,
    prediction.predict,
    prediction.cea,
    convert.convert,
    stress_strength.stress_strength,
    studies.study,
    studies.reproduce,
    studies.report,
    studies.compare,
    studies.replay,
):
    app.command()(command)


def _version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print("smpsim", metadata.version("smpsim"))
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    command = cast(TyperGroup, context.command).commands[context.invoked_subcommand or ""]
    wording.use_flags(flag for parameter in command.params for flag in parameter.opts)


def main(arguments: list[str] | None = None) -> None:
    with warnings.catch_warnings():
        said: set[str] = set()

        def show(message: object, *_: object, **__: object) -> None:
            if str(message) not in said:
                said.add(str(message))
                say(f"Warning: {message}")

        warnings.showwarning = show
        warnings.simplefilter("always", UserWarning)
        try:
            app(arguments, prog_name="smpsim")
        except BrokenPipeError:  # the reader, such as head, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ValueError, OSError, MemoryError) as error:
            from smpsim.errors import SmpsimError

            if isinstance(error, ValueError) and not isinstance(error, SmpsimError):
                raise
            say(f"Error: {'not enough memory. Ask for less.' if isinstance(error, MemoryError) else error}")
            sys.exit(2)
