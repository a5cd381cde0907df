"""The command's entry point. Each command imports what it needs as it runs, so that all of them start quickly."""

import sys
from typing import Annotated

import typer

from greenband.cli import approve, calibrate, demo, operate, preview, spares, status
from greenband.cli.commissioning import combine, discover, probe, setup
from greenband.cli.measuring import measure
from greenband.cli.output import complain
from greenband.cli.planning import evaluate, export, import_, solve
from greenband.files.errors import FailureError, InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"greenband {version('greenband')}")
        raise typer.Exit


@app.callback()
def greenband(
    _version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Keep coordinated traffic signals timed for the widest green bands.

    \b
    Examples:
      greenband demo
      greenband solve city.csv
      greenband import city.csv --out problems
      greenband init problems/city-110s.json site
      greenband run --config site/site.toml --state-dir state --once

    Exit status: 0 done; 2 bad input or configuration; 1 any other failure.
    """


for _command in (
    *(demo.demo, import_.import_, solve.solve, export.export, evaluate.evaluate, measure.measure),
    calibrate.calibrate,
    *(combine.combine, discover.discover, setup.init, setup.check, probe.probe, setup.schedule, setup.schema),
    *(operate.run, status.status, status.history, preview.preview, approve.approve, spares.spares),
    *(operate.reload, operate.release, operate.rollback, operate.resume),
):
    app.command(_command.__name__.rstrip("_"))(_command)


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
