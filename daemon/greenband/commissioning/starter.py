"""The commented site and overrides files that `greenband init` and `discover` write."""

import json
import textwrap
from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import Any

import tzlocal
from jinja2 import Environment, PackageLoader, StrictUndefined

from greenband.files.problems import tidy
from greenband.files.words import printable
from greenband.site.controllers import Defaults
from greenband.site.model import Control, Solver
from greenband.timing.plan import BAND_SHARE
from greenband.timing.problem import Problem, Signal
from greenband.timing.rings import distinct_pairs
from greenband_drivers.switchboard import Protocol

_WIDTH = 120


def starter_files(
    problem: Problem,
    *,
    protocol: Protocol,
    ports: Mapping[str, int],
    device: str,
    control: bool,
    time_zone: str,
    budget_s: float | None = None,
    poll_s: float | None = None,
) -> dict[str, str]:
    """The text of each file, by name. `device` is used by the serial protocols, and `ports` by the others."""
    defaults = Defaults(protocol=protocol)
    values = {
        "problem": problem,
        "protocol": protocol,
        "ports": ports,
        "device": device if defaults.is_serial else None,
        "mode": "control" if control else "observe",
        "time_zone": time_zone,
        "control": Control(poll_s=poll_s) if poll_s else Control(),
        "solver": Solver(budget_s=budget_s) if budget_s else Solver(),
        "band_share": BAND_SHARE,
        "defaults": defaults,
        "distinct_pairs": distinct_pairs,
        "pedestrian_calls": _pedestrian_calls,
    }
    pins = [(signal, _pinned_pairs(signal)) for signal in problem.signals if not signal.locked]
    overrides = render(
        "overrides.toml",
        signal=problem.signals[0].id,
        street=problem.arterials[0].id if problem.arterials else None,
        pinned=[(signal, pairs) for signal, pairs in pins if pairs or signal.pinned_offset_s is not None],
    )
    return {"site.toml": render("site.toml", **values), "overrides.toml": overrides}


def render(template: str, /, **values: Any) -> str:
    return _templates().get_template(f"{template}.j2").render(values)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("greenband.commissioning"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(toml=_toml, comment=_comment)
    return templates


def local_zone() -> str:
    """The name of this machine's time zone."""
    try:
        return tzlocal.get_localzone_name() or "UTC"
    except (LookupError, ValueError):
        return "UTC"


def _toml(value: Any) -> str:
    """Text, numbers and lists of them are written in TOML as they are in JSON, but for one control character."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(each)}' for key, each in value.items())} }}"
    if isinstance(value, list) and value and isinstance(value[0], date):
        return f"[{', '.join(map(str, value))}]"
    return json.dumps(tidy(value), ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _pedestrian_calls(signal: Signal) -> list[str]:
    """The entries of an inline table, by phase."""
    return [
        f"{phase} = {_toml(crossing.calls_ph)}" for phase, crossing in signal.crossings.items() if crossing.calls_ph
    ]


def _pinned_pairs(signal: Signal) -> list[tuple[int, ...]]:
    swappable = distinct_pairs(signal.swappable)
    return [group for ring in signal.pinned_rings or () for group in ring if tuple(sorted(group)) in swappable]
