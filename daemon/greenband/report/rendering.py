"""Filling in templates. Every value is escaped, and its control characters are written out."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from greenband.files.words import printable
from greenband.report.drawing.lettering import svg_text, width


def render(template: str, **values: object) -> Markup:
    return Markup(templates().get_template(template).render(values))


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("greenband.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {"svg_text": svg_text, "text_width": width}
    return environment


def _shown(value: object) -> object:
    if isinstance(value, float):
        return f"{round(value, 2):.10g}"
    if isinstance(value, str) and not isinstance(value, Markup) and not value.isprintable():
        return printable(value)
    return "" if value is None else value
