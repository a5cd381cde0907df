"""Filling in templates. Every value is escaped, and its control characters are written out."""

import textwrap
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from greenband.files.words import printable


def render(template: str, **values: object) -> Markup:
    return Markup(_templates().get_template(template).render(values))


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("greenband.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters |= {"shortened": _shortened, "wrapped": _wrapped}
    return templates


def _shown(value: object) -> object:
    if isinstance(value, float):
        return f"{round(value, 2):.10g}"
    if isinstance(value, str) and not isinstance(value, Markup) and not value.isprintable():
        return printable(value)
    return "" if value is None else value


def _shortened(text: str, letters: int) -> str:
    text = printable(text)
    return text if len(text) <= letters else text[: letters - 1].rstrip() + "…"


def _wrapped(text: str, letters: int, lines: int) -> list[str]:
    return textwrap.wrap(printable(text), letters, max_lines=lines, placeholder="…", break_on_hyphens=False)
