"""Printing for people. Names from users' files are shown as text, never obeyed as markup or control codes."""

import json
import logging
import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import typer

from greenband.files.problems import tidy
from greenband.files.words import printable
from greenband_drivers.records import FLASH, FREE

_SYSLOG_LEVELS = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


def say(*lines: str) -> None:
    typer.echo("\n".join(map(printable, lines)))


def complain(text: str) -> None:
    typer.echo("\n".join(map(printable, text.split("\n"))), err=True)


def print_json(data: Any) -> None:
    typer.echo(json.dumps(tidy(data)))


def pattern_cell(number: int | None) -> int | str | None:
    """Two of the numbers that a controller gives for its pattern are not patterns."""
    return "free" if number == FREE else "flash" if number == FLASH else number


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A heading that starts with > is that of a column aligned to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading.removeprefix(">"), justify="right" if heading[:1] == ">" else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text("" if cell is None else printable(str(cell))) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as capture:
        console.print(table)
    typer.echo("\n".join(line.rstrip() for line in capture.get().splitlines()) + "\n")


class _Formatter(logging.Formatter):
    """One line a message. journald adds the time itself, and reads the priority from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        text = printable(super().format(record))
        if "JOURNAL_STREAM" in os.environ:
            return f"<{_SYSLOG_LEVELS.get(record.levelno, 3)}>{text}"
        level = {logging.WARNING: "WARNING ", logging.ERROR: "ALARM "}.get(record.levelno, "")
        return f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {level}{text}"


def start_logging(verbose: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logger = logging.getLogger("greenband")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)
