"""The command's entry point. Each command imports what it needs as it runs, so that all of them start quickly."""

import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from greenband import __version__
from greenband.cli import approve, calibrate, demo, history, operate, preview, spares, status
from greenband.cli.commissioning import checking, making, probing
from greenband.cli.measuring import measure
from greenband.cli.output import complain
from greenband.cli.planning import evaluate, export, import_, solve
from greenband.files.errors import FailureError, InputError

_JOBS: dict[str, tuple[Callable[..., None], ...]] = {
    "Make a site": (making.discover, making.combine, making.init),
    "Check it": (checking.check, probing.probe, checking.schedule, checking.schema),
    "Learn the traffic, and what a change did to it": (calibrate.calibrate, measure.measure),
    "Run the daemon, and see what it does": (
        operate.run,
        status.status,
        history.history,
        preview.preview,
        operate.reload,
    ),
    "Change the street, and go back": (
        approve.approve,
        operate.release,
        operate.rollback,
        operate.resume,
        spares.spares,
    ),
    "Plan from a file, with no controllers": (
        import_.import_,
        solve.solve,
        export.export,
        evaluate.evaluate,
        demo.demo,
    ),
}


def _name(command: Callable[..., None]) -> str:
    return command.__name__.rstrip("_")


class _CommandsByJob(TyperGroup):
    """Lists the commands under headings, each with the whole first paragraph of its help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for job, commands in _JOBS.items():
            helps = {name: self.commands[name].help or "" for name in map(_name, commands)}
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), text.split("\n\n")[0]) for name, text in helps.items()])


app = typer.Typer(
    cls=_CommandsByJob,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"greenband {__version__}")
        raise typer.Exit


@app.callback()
def greenband(
    _version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Keep coordinated traffic signals timed for the traffic that uses them.

    \b
    The usual road:
      1. From the controllers' addresses, make a site:
           greenband discover streets.csv site
      2. From a count sheet, give it traffic:
           greenband calibrate counts.xlsx --config site --write
      3. Observe. It advises, and writes to no controller:
           greenband run --config site --state-dir state
      4. Set mode = "approve" in site/site.toml, and command a plan:
           greenband reload --state-dir state
           greenband status --state-dir state     # until a plan waits
           greenband approve --state-dir state
      5. Follow it on the console, at http://127.0.0.1:8642/

    \b
    To try it with no controllers:
      greenband demo
      greenband solve city.csv

    Exit status: 0 done; 2 bad input or configuration; 1 any other failure.
    """


for _commands in _JOBS.values():
    for _command in _commands:
        app.command(_name(_command))(_command)


def main() -> None:
    try:
        app(prog_name="greenband")
    except InputError as error:
        complain(str(error))
        sys.exit(2)
    except FailureError as error:
        complain(str(error))
        sys.exit(1)
    except OSError as error:
        complain(f"{error.filename or 'greenband'}: {error.strerror or error}")
        sys.exit(1)
