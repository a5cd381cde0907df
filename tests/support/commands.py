"""Running the `greenband` command: in this process, which spares Python's start, or in one of its own."""

import io
import json
import logging
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from unittest.mock import patch

import typer.main

from greenband.cli.main import main
from support.solving import ChildInThisProcess

GREENBAND = [sys.executable, "-m", "greenband"]
_built_once = cache(typer.main.get_command)


def greenband(*arguments, status=0, **options):
    """With any of `subprocess.run`'s options, such as `cwd` or `env`, it and its solver are real processes."""
    if options:
        return greenband_process(*arguments, status=status, **options)
    with (
        patch.object(sys, "argv", ["greenband", *map(str, arguments)]),
        patch("typer.main.get_command", _built_once),
        patch("greenband.optimizer.solver.Children", ChildInThisProcess),
        redirect_stdout(_pipe()) as out,
        redirect_stderr(_pipe("backslashreplace")) as err,
        _logging_kept(),
    ):
        try:
            returncode = main()
        except SystemExit as ended:
            returncode = ended.code
        return _checked(subprocess.CompletedProcess(sys.argv, returncode or 0, _text(out), _text(err)), status)


def greenband_process(*arguments, status=0, **options):
    done = subprocess.run([*GREENBAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options)
    return _checked(done, status)


def greenband_json(*arguments):
    return json.loads(greenband(*arguments, "--json").stdout)


def quick_site(folder, problem_path, port, *flags, budget_s=2):
    """`init`, with a shorter budget, and the status page on any free port. Returns the options that name the site."""
    greenband("init", problem_path, folder / "site", "--base-port", port, *flags)
    path = folder / "site" / "site.toml"
    path.write_text(
        path.read_text().replace("budget_s = 10", f"budget_s = {budget_s}").replace("[web]", "[web]\nport = 0")
    )
    return "--config", path, "--state-dir", folder / "state"


def _checked(done, status):
    assert "Traceback" not in done.stderr
    assert done.returncode == status, done.stderr
    return done


def _pipe(errors="strict"):
    """Like a real one, it takes only text that can be encoded."""
    return io.TextIOWrapper(io.BytesIO(), encoding="utf-8", errors=errors, write_through=True)


def _text(pipe):
    return pipe.buffer.getvalue().decode()


@contextmanager
def _logging_kept():
    logger = logging.getLogger("greenband")
    handlers, propagate, level = logger.handlers[:], logger.propagate, logger.level
    try:
        yield
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)
