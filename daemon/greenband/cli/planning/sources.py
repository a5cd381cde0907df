"""The file that `solve` and `export` work from: a problem file, or a UTDF file with the options of `import`."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from greenband.cli.output import complain
from greenband.cli.planning.import_ import UnitChoice, import_
from greenband.files.errors import InputError
from greenband.files.problems import parse_problem
from greenband.files.text import read_text
from greenband.files.words import counted
from greenband.synchro.options import Options
from greenband.timing.problem import Problem

if TYPE_CHECKING:
    from greenband.synchro.importer import Imported

_PARAMETERS = {"streets": "street", "groups": "group", "units": "file_units"}  # where not named as in Options
_FILE_UNITS = inspect.Parameter(
    "file_units",
    inspect.Parameter.KEYWORD_ONLY,
    default=None,
    annotation=Annotated[
        UnitChoice | None, typer.Option(case_sensitive=False, help="A UTDF file's units, if it does not show them.")
    ],
)


class Source(NamedTuple):
    path: Path
    problems: Sequence[Problem]
    imported: "Imported | None"  # of a UTDF file


def with_import_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `import` in place of its `options` parameter, which receives them."""
    names = {field.name: _PARAMETERS.get(field.name, field.name) for field in fields(Options)}
    offered = {**inspect.signature(import_).parameters, _FILE_UNITS.name: _FILE_UNITS}
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
    parameters = [*own, *(offered[name].replace(kind=inspect.Parameter.KEYWORD_ONLY) for name in names.values())]

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        chosen = {key: value for key, name in names.items() if (value := given.pop(name)) is not None}
        chosen |= {key: tuple(value) for key, value in chosen.items() if isinstance(value, list)}
        command(**given, options=Options(**chosen))

    vars(gathering)["__signature__"] = inspect.Signature(parameters)
    gathering.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathering


def read_source(path: Path, options: Options) -> Source:
    if path.suffix.lower() == ".toml":
        raise InputError(
            path, "give a problem file or a UTDF file; `greenband history --export` writes a site's problem"
        )
    if path.suffix.lower() != ".csv":
        text = read_text(path)
        if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
            _refuse_options(path, options)
            return Source(path, [parse_problem(text, path)], None)
    from greenband.synchro.importer import import_utdf

    imported = import_utdf(path, options, hold_neighbours=True)
    for note in imported.notes:
        complain(note)
    if imported.left_out and imported.problems:
        complain(f"Left out: {counted(len(imported.left_out), 'controller')}. `greenband import` says which, and why.")
    return Source(path, imported.problems, imported)


def _refuse_options(path: Path, options: Options) -> None:
    for field in fields(Options):
        if getattr(options, field.name) != field.default:
            flag = _PARAMETERS.get(field.name, field.name).replace("_", "-")
            raise InputError(path, f"--{flag} is for UTDF files, and this is a problem file")
