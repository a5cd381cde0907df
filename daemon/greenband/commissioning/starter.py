"""The commented files of a new site: those that `greenband init` writes, and the parts that all sites share."""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import tzlocal
from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from greenband.files.toml_text import comment_text, value_text
from greenband.files.words import counted
from greenband.site.controllers import Defaults
from greenband.site.model import Control, Solver
from greenband.timing.plan import BAND_SHARE
from greenband.timing.problem import Problem, Signal
from greenband.timing.rings import distinct_pairs
from greenband_drivers.switchboard import Protocol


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


def spares_by_period(base_patterns: Iterable[int], empty: Iterable[int]) -> dict[str, Any]:
    """A site's keys for spares. The lowest base pattern runs in the general pair, as does any that gets no other."""
    numbers = sorted(empty)
    own = own_spares(sorted(base_patterns)[1:], numbers[:-2])
    return ({"spare_patterns": numbers[-2:]} if numbers[1:] else {}) | ({"spares_by_pattern": own} if own else {})


def own_spares(base_patterns: Iterable[int], empty: Iterable[int]) -> dict[str, list[int]]:
    """A pair for each base pattern, as far as the empty ones go. Event logs know a plan only by its pattern."""
    highest_first = sorted(empty, reverse=True)
    pairs = ([low, high] for high, low in zip(highest_first[::2], highest_first[1::2], strict=False))
    return dict(zip(map(str, base_patterns), pairs, strict=False))


def render(template: str, /, **values: Any) -> str:
    return _templates().get_template(f"{template}.j2").render(values)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("greenband.commissioning"),
        autoescape=select_autoescape(["html.j2"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(toml=value_text, comment=comment_text, minutes=minutes)
    return templates


def minutes(duration_s: float) -> str:
    return counted(math.ceil(duration_s / 60), "minute")


def local_zone() -> str:
    """The name of this machine's time zone."""
    try:
        return tzlocal.get_localzone_name() or "UTC"
    except (LookupError, ValueError):
        return "UTC"


def _pedestrian_calls(signal: Signal) -> list[str]:
    """The entries of an inline table, by phase."""
    return [
        f"{phase} = {value_text(crossing.calls_ph)}"
        for phase, crossing in signal.crossings.items()
        if crossing.calls_ph
    ]


def _pinned_pairs(signal: Signal) -> list[tuple[int, ...]]:
    swappable = distinct_pairs(signal.swappable)
    return [group for ring in signal.pinned_rings or () for group in ring if tuple(sorted(group)) in swappable]
