"""The problem files that a site's periods name. They hold its geometry and counts, so that the site can stay short."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from greenband.files.errors import InputError
from greenband.timing.approaches import Approach, Turn, served
from greenband.timing.clipping import clipped
from greenband.timing.fields import Rings
from greenband.timing.problem import Problem, Signal
from greenband.timing.rings import fits_within, phases_of

ReadProblem = Callable[[Path], Problem]
_PHASING = ("phases", "permitted_phases", "calls")


def with_problems(data: dict[str, Any], path: Path, read: ReadProblem) -> dict[str, Any]:
    """A site's tables, with what they leave out filled in. A malformed table is left for validation to name."""
    periods = [(period, _problems(period, path, read)) for period in _tables(data, "period")]
    named = [problem for _, problems in periods for problem in problems]
    every = [problem for place, problem in enumerate(named) if problem not in named[:place]]
    if not every:
        return data
    versions = versions_of(every)
    signals = [_facts(versions.get(str(each.get("id")), ())) | each for each in _tables(data, "signal")]
    rings = {str(each.get("id")): _rings(each) for each in signals}
    filled = [_streets(problems, every, rings) | period if problems else period for period, problems in periods]
    return data | {"period": filled} | ({"signal": signals} if signals else {})


def versions_of(problems: Iterable[Problem]) -> dict[str, list[Signal]]:
    """Each signal as each problem has it, with its cycle. First comes the one whose rings can run the most others."""
    found = defaultdict(list)
    for problem in problems:
        for signal in problem.signals:
            found[signal.id].append(signal.model_copy(update={"cycle_s": problem.cycle_of(signal)}))

    def fullest_first(versions: list[Signal]) -> list[Signal]:
        return sorted(versions, key=lambda whole: -sum(fits_within(each.rings, whole.rings) for each in versions))

    return {key: fullest_first(versions) for key, versions in found.items()}


def _tables(data: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    tables = data.get(key)
    return tables if isinstance(tables, list) and all(isinstance(each, dict) for each in tables) else []


def _problems(period: Mapping[str, Any], path: Path, read: ReadProblem) -> list[Problem]:
    names, place = period.get("problems", []), f'period "{period.get("id")}": problems'
    if not (isinstance(names, list) and all(isinstance(name, str) and "\0" not in name for name in names)):
        raise InputError(path, f'{place}: must be a list of files, such as ["am/main-st-90s.json"]')
    try:
        return [read(path.parent / name) for name in names]
    except InputError as error:
        raise InputError(path, f"{place}: {error}") from None


def _facts(versions: Sequence[Signal]) -> dict[str, Any]:
    """Not `swappable` or `locked`: what may change on the street is said in the site alone."""
    if not versions:
        return {}
    first = versions[0]
    calls_ph = {phase: crossing.calls_ph for phase, crossing in first.crossings.items() if crossing.calls_ph}
    keys = first.model_dump(include={"name", "x_m", "y_m", "offset_reference", "rings"}, exclude_none=True)
    return keys | {"pedestrian_calls_ph": calls_ph}


def _rings(signal: Mapping[str, Any]) -> Rings:
    try:
        return TypeAdapter[Rings](Rings).validate_python(signal.get("rings"))
    except ValidationError:
        return ()


def _streets(problems: Sequence[Problem], every: Sequence[Problem], rings: Mapping[str, Rings]) -> dict[str, Any]:
    """A period's tables, for the signals that the site lists, and on the phases that it gives them."""
    groups, arterials = [], []
    approaches: list[Approach] = []
    for problem in problems:
        own = {signal.id: rings[signal.id] for signal in problem.signals if signal.id in rings}
        lacking = {
            key
            for route in problem.routes()
            for key, phases in zip(route.signals, route.direction.phases, strict=True)
            if not set(phases) <= set(phases_of(own.get(key, ())))
        }
        groups += [{"id": problem.name, "signals": list(own)}] if own else []
        arterials += [part for arterial in problem.arterials for part in clipped(arterial, own.keys() - lacking)]
        unlike = {signal.id for signal in problem.signals if not fits_within(signal.rings, own.get(signal.id, ()))}
        rephased = [
            _rephased(each, every, own) if each.signal in unlike & own.keys() else each for each in problem.approaches
        ]
        approaches += served(rephased, own)
    return {"group": groups, "arterial": arterials, "approach": approaches}


def _rephased(approach: Approach, every: Sequence[Problem], rings: Mapping[str, Rings]) -> Approach:
    """Its own volumes, on the phases that its turns have in a problem whose phasing is the site's."""

    def agrees(problem: Problem) -> bool:
        return any(each.id == approach.signal and fits_within(each.rings, rings[each.id]) for each in problem.signals)

    models = [each for problem in filter(agrees, every) for each in problem.approaches if each.id == approach.id]
    turns = {turn.id: turn for each in models[:1] for turn in each.turns}

    def rephased(turn: Turn) -> Turn:
        return turn.model_copy(update={key: getattr(turns.get(turn.id, turn), key) for key in _PHASING})

    return approach.model_copy(update={"turns": tuple(map(rephased, approach.turns))})
