"""Advice on the slips that people make when they type JSON and TOML. It never repeats a value, which may be secret."""

import json
import re

_CURLY = 'quotes around a value must be straight (") and not curly'
_ODD_SPACE = "this line has a no-break or invisible space, as pasted text often does; type it again"
_ODD_SPACES = "\u00a0\u202f\u200b\u3000\ufeff"
_TOML_SLIPS = (
    (r"=\s*(?!true|false)(?i:true|false|yes|no)\s*(#|$)", "write true or false, in small letters"),
    (r"=\s*(\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d\s*(#|$)", "put the time in quotes, or give it as in 06:30:00"),
    (r"=[\s\[]*\d+/\d+/\d+", "write a date as in 2031-06-01"),
    (r'=\s*"[^"]*\\', "put text that has a backslash in single quotes"),
    (r"=\s*\d+,\d+\s*(#|$)", "write a decimal with a point, and a list in [brackets]"),
    (r"=\s*0\d+\s*(#|$)", "a number cannot start with 0"),
    (r"^\s*\w+_(s|m|kmh|vph|percent)\s*=\s*[\d.]+\s*[A-Za-z%]", "give the number alone, in the unit that ends the key"),
    (r"=[\s\[]*(?!true\b|false\b)([A-Za-z/]|\d+\.\d+\.)", "text must be in quotes"),
)


def toml_fault(text: str, error: ValueError) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error))
    if not found:
        return f"not valid TOML: {error}"
    cause, line = found[1], text.split("\n")[int(found[2]) - 1]
    if cause == "Cannot overwrite a value":
        advice: str | None = "this key is given twice; a new entry needs a [[heading]] of its own"
    else:
        advice = _pasted(line) or next((words for slip, words in _TOML_SLIPS if re.search(slip, line[:500])), None)
    return f"line {found[2]}, column {found[3]}: not valid TOML: {advice or cause}"


def json_fault(text: str, error: json.JSONDecodeError) -> str:
    if not text.strip():
        return "is empty"
    before, rest = text[: error.pos].rstrip(), text[error.pos :]
    if "trailing comma" in error.msg or (before.endswith(",") and rest.startswith(("}", "]"))):
        advice: str | None = "no comma may follow the last entry"
    elif rest.startswith(("//", "/*", "#")):
        advice = "JSON cannot hold comments"
    else:
        advice = _pasted(rest[:1])
    return f"line {error.lineno}, column {error.colno}: not valid JSON: {advice or error.msg}"


def _pasted(text: str) -> str | None:
    if any(quote in text for quote in "\u201c\u201d"):
        return _CURLY
    return _ODD_SPACE if any(space in text for space in _ODD_SPACES) else None
