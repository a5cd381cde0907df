"""Turning JSON and TOML text into validated models, and validation failures into plain messages."""

import json
import re
import tomllib
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from greenband.files.errors import InputError
from greenband.files.syntax import json_fault, toml_fault
from greenband.timing.fields import repeated

_Model = TypeVar("_Model", bound=BaseModel)
_Data = TypeVar("_Data")
_Location = Sequence[int | str]
_MOST_FAULTS = 10
_MOST_DEPTH = 32
_TOO_DEEP = f"lists and tables are nested too deep: the limit is {_MOST_DEPTH} levels"
_TEXT_OR_COMMENT = re.compile(
    r""" "{3}.*?(?:"{3,5}|\Z) | '{3}.*?(?:'{3,5}|\Z) | "[^"\n]*"? | '[^'\n]*'? | \#.*?$ """,
    re.DOTALL | re.MULTILINE | re.VERBOSE,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{{_MOST_DEPTH}}}")
_LABELS = ("id", "name", "signal", "arterial")  # what names an entry of a list, in order of preference
_CONVERSIONS = {
    ("mph", "kmh"): " It is in km/h: multiply mph by 1.609",
    ("ft", "m"): " It is in metres: multiply feet by 0.3048",
    ("feet", "m"): " It is in metres: multiply feet by 0.3048",
}
_EXPECTED = {
    "tuple_type": "a list",
    "dict_type": "a table of keys and values",
    "model_type": "a table of keys and values",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "float_type": "a number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
}


def parse_json(text: str, source: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            inside = f' in "{table["id"]}"' if "id" in table else ""
            raise InputError(source, f'the key "{repeated(key for key, _ in pairs)[0]}" is given twice{inside}')
        return table

    try:
        return _shallow(json.loads(text, object_pairs_hook=without_repeats, parse_float=_number), source)
    except json.JSONDecodeError as error:
        raise InputError(source, json_fault(text, error)) from None
    except ValueError as error:
        raise InputError(source, f"not valid JSON: {error}") from None
    except RecursionError:
        raise InputError(source, _TOO_DEEP) from None


def parse_toml(text: str, source: Path) -> dict[str, Any]:
    if line := _line_of_long_key(text):
        raise InputError(source, f"line {line}: {_TOO_DEEP}")
    try:
        return _shallow(tomllib.loads(text, parse_float=_number), source)
    except ValueError as error:
        raise InputError(source, toml_fault(text, error)) from None
    except RecursionError:
        raise InputError(source, _TOO_DEEP) from None


def _line_of_long_key(text: str) -> int | None:
    """Looked for before parsing, since the parser's memory grows with the square of a key's dotted parts."""
    unescaped = text.replace("\\\\", "_").replace('\\"', "_")
    bare = _TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), unescaped)
    key = _LONG_KEY.search(bare)
    return bare.count("\n", 0, key.start()) + 1 if key else None


def _number(text: str) -> float:
    """2.0 is a whole number too: scripts and spreadsheets write it so."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _shallow(data: _Data, source: Path) -> _Data:
    level: list[Any] = [data]
    for _ in range(_MOST_DEPTH + 1):
        containers = (
            each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list)
        )
        if not (level := [item for items in containers for item in items]):
            return data
    raise InputError(source, _TOO_DEEP)


def validate(model: type[_Model], data: Any, source: Path | str) -> _Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(source, *faults(model, data, error, toml=str(source).endswith(".toml"))) from None


def faults(model: type[BaseModel], data: Any, error: ValidationError, toml: bool = False) -> list[str]:
    """One line for each mistake, unknown keys first: a misspelt key also shows up as a missing one."""
    details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    inner = {detail["loc"][:depth] for detail in details for depth in range(len(detail["loc"]))}
    lines = []
    for detail in details:
        if detail["type"] == "too_short" and detail["loc"] in inner:
            continue  # the list is only short because its faulty entries were not counted
        place, cause = _place(data, detail["loc"]), _cause(model, detail)
        if toml and detail["type"] == "tuple_type" and isinstance(detail["input"], dict):
            heading = ".".join(step for step in detail["loc"] if isinstance(step, str))
            cause = f"must be a list; as a heading it takes double brackets: [[{heading}]]"
        lines.append(f"{place}: {cause}" if place else cause)
    if len(lines) > _MOST_FAULTS:
        lines[_MOST_FAULTS:] = [f"and {len(lines) - _MOST_FAULTS} more"]
    return lines


def _place(data: Any, location: _Location) -> str:
    """As in `signals "S4": phases.2.split_s`. An entry with no name is counted from 1."""
    text = ""
    for step in location:
        if isinstance(step, int):
            if not isinstance(data, list):
                continue
            data = data[step] if step < len(data) else None
            label = next((data[key] for key in _LABELS if key in data), None) if isinstance(data, dict) else None
            text += f' "{label}": ' if isinstance(label, str | int) and label != "" else f" entry {step + 1}: "
        elif step != "[key]":
            data = data.get(step) if isinstance(data, dict) else None
            text += step if not text or text.endswith(" ") else f".{step}"
    return text.removesuffix(": ").replace(":  ", ", ")


def _cause(model: type[BaseModel], detail: ErrorDetails) -> str:
    kind, location = detail["type"], detail["loc"]
    if kind == "extra_forbidden":
        return _unknown(str(location[-1]).lower(), _keys_at(model, location[:-1]))
    if kind == "missing":
        return "is missing"
    if kind == "value_error":
        return str(detail["ctx"]["error"])
    found = json.dumps(detail["input"], default=str, ensure_ascii=False)
    found = found if len(found) <= 40 else found[:37] + "..."
    if location == ("format",):
        return f"this release reads format {detail['ctx']['expected']}, not {found}"
    if kind in ("too_short", "too_long"):
        bound, limit = ("least", "min_length") if kind == "too_short" else ("most", "max_length")
        return f"must have at {bound} {detail['ctx'][limit]} entries, not {found}"
    if kind in _EXPECTED:
        return f"must be {_EXPECTED[kind]}, not {found}"
    return f"{detail['msg'].replace('Input should', 'must').replace('String should', 'must')}, not {found}"


def _unknown(key: str, known: Sequence[str]) -> str:
    """A key in other units must not simply be renamed."""
    if not (nearest := get_close_matches(key, known, n=1, cutoff=0.5)):
        return f"unknown key; use {', '.join(known)}"
    conversion = _CONVERSIONS.get((key.rpartition("_")[2], nearest[0].rpartition("_")[2]), "")
    return f'unknown key; did you mean "{nearest[0]}"?{conversion}'


def _keys_at(model: type[BaseModel], location: _Location) -> list[str]:
    for step in location:
        for name, field in model.model_fields.items():
            if step == (field.alias or name):
                model = next(_models_in(field.annotation), model)
                break
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
