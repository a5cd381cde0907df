"""Problem files."""

import json
from pathlib import Path
from typing import Any

from greenband.files.documents import parse_json, validate
from greenband.files.text import read_text
from greenband.timing.fields import plain
from greenband.timing.problem import Problem


def read_problem(path: Path) -> Problem:
    return validate(Problem, parse_json(read_text(path), path), path)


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
