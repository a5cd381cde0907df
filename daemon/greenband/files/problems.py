"""Problem files."""

import json
import re
from pathlib import Path
from typing import Any

from greenband.files.documents import parse_json, validate
from greenband.files.errors import InputError
from greenband.files.text import read_text
from greenband.timing.fields import plain
from greenband.timing.problem import Problem


def read_problem(path: Path) -> Problem:
    return parse_problem(read_text(path), path)


def parse_problem(text: str, source: Path) -> Problem:
    if re.search(r'^"?\[(Network|Links|Lanes|Timeplans)]', text, re.MULTILINE | re.IGNORECASE):
        raise InputError(source, "is a UTDF file; `greenband import` makes problem files from it")
    data = parse_json(text, source)
    first = data[0] if isinstance(data, list) and data else data
    if isinstance(first, dict) and ("score" in first or "plans" in first):
        raise InputError(source, "holds a plan, not a problem; `greenband export` reads plans")
    return validate(Problem, data, source)


def problem_text(problem: Problem) -> str:
    """The problem as JSON, with one signal, street or approach on each line so that it can be read and compared."""
    entries = []
    for key, value in tidy(problem.model_dump(mode="json", exclude_defaults=True)).items():
        if key in ("signals", "arterials", "approaches") and value:
            rows = ",\n".join(f"  {json.dumps(row, ensure_ascii=False)}" for row in value)
            entries.append(f' "{key}": [\n{rows}\n ]')
        else:
            entries.append(f' "{key}": {json.dumps(value, ensure_ascii=False)}')
    return "{\n" + ",\n".join(entries) + "\n}\n"


def tidy(value: Any) -> Any:
    """The same JSON data with whole numbers written without a decimal point."""
    if isinstance(value, dict):
        return {key: tidy(item) for key, item in value.items()}
    if isinstance(value, list):
        return [tidy(item) for item in value]
    return plain(value) if isinstance(value, float) else value
