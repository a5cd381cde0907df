"""The work of `greenband calibrate`: read the sources, calibrate each period, and write and print what was found."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from greenband.calibration import periods
from greenband.calibration.calibrate import Calibration, Sources, calibrate
from greenband.calibration.drafting import Draft, draft_approaches
from greenband.calibration.network import COMPASS, Network, Value, intersection_of
from greenband.calibration.records import SignalRecord, record_of
from greenband.cli.measuring.progress import progress_bar
from greenband.cli.output import complain, print_json, print_table, say
from greenband.control.preview import problems_for
from greenband.control.saving import read_saved
from greenband.control.state_folder import StateFolder
from greenband.counts.intersections import Intersection
from greenband.counts.matching import match_signals
from greenband.counts.sheets import is_count_sheet, read_count_sheets
from greenband.counts.typical import When
from greenband.events.detectors import DetectorTable, read_detectors
from greenband.events.reading.logs import log_files
from greenband.events.signal_log import read_signal_logs
from greenband.files.errors import InputError
from greenband.files.problems import problem_text, read_problem
from greenband.files.text import write_text
from greenband.files.words import counted, listed
from greenband.optimizer import solver
from greenband.report.calibration import CalibratedPeriod, Findings, calibration_report
from greenband.report.units import FEET, METRES, Units
from greenband.site.editing import NewApproach, write_traffic
from greenband.site.group_settings import InForce
from greenband.site.load import read_site
from greenband.site.model import Site
from greenband.site.periods import Period
from greenband.timing.problem import Problem
from greenband.traffic.faults import traffic_faults
from greenband.traffic.forecasts import Forecaster

_WORKBOOKS = (".xlsx", ".xlsm", ".xls")
_SEARCH = solver.Request(work=2)  # enough to tell two plans apart, and the same on every run
_NO_TIMING = "To see what this changes about the best plan, give --state-dir once the daemon has read the controllers."


@dataclass(frozen=True)
class Request:
    sources: Sequence[Path]
    detectors: Path | None
    when: When
    matches: Sequence[str]
    signal: str | None
    day_first: bool
    outbound: Sequence[str]
    drives_on_left: bool
    report: Path | None
    json: bool


@dataclass
class _Notes:
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def calibrate_problem(request: Request, path: Path, out: Path | None) -> None:
    problem, notes = read_problem(path), _Notes()
    network = Network.of(problem)
    sources = _read_sources(request, [network], notes, inputs=[path], out=out)
    drafts = _drafts(request, [network], sources, notes)
    found = calibrate(network, sources, request.when, [each.approach for each in drafts])
    if not found.hours:
        raise InputError(request.sources[0], "nothing was counted in the days and hours wanted", *found.remarks)
    plan_changes = list(_plan_changes(found, network, [problem])) if request.report else []
    findings = Findings(problem.name, [_period(None, found, plan_changes)], drafts, notes.warnings, notes.remarks)
    if out:
        write_text(out, problem_text(found.after.applied_to(problem)))
    _deliver(request, findings, METRES, out, f"Wrote {out}" if out else "Nothing was written. Give --out to keep this.")


def calibrate_site(request: Request, path: Path, write: bool, state_dir: Path | None) -> None:
    site, notes = read_site(path), _Notes()
    networks = [(period, periods.network_of(site, period)) for period in site.periods_with_traffic]
    layouts = [network for _, network in networks]
    sources = _read_sources(request, layouts, notes, inputs=[path], out=None)
    drafts = _drafts(request, layouts, sources, notes)
    calibrated = []
    for period, network in networks:
        when = periods.when_in_force(site, period, request.when)
        found = calibrate(network, sources, when, [each.approach for each in drafts])
        if not found.hours:
            notes.remarks.append(f'Nothing was counted in period "{period and period.id}", which stays as it is.')
            continue
        problems = _problems_of(site, path, period, state_dir) if request.report else []
        plan_changes = list(_plan_changes(found, network, problems)) or [_NO_TIMING] * bool(request.report)
        calibrated.append(_period(period, found, plan_changes))
    if not calibrated:
        raise InputError(request.sources[0], f"nothing was counted in the days and hours of any period of {path}")

    copy, outcome = None, f"{path} was not changed. Run this again with --write to keep these values."
    if write:
        traffic = {each.id: periods.traffic_to_write(each.calibration, each.hours) for each in calibrated}
        copy = write_traffic(path, [NewApproach(*each) for each in drafts], traffic)
        outcome = (
            f"Wrote {path}, and kept the old file as {copy}. To go back: greenband calibrate --config {path} --undo"
            if copy
            else f"{path} already has these values."
        )
    findings = Findings(site.name, calibrated, drafts, notes.warnings, notes.remarks)
    _deliver(request, findings, FEET if site.web.units == "feet" else METRES, path if copy else None, outcome)


# The sources


def _read_sources(
    request: Request, networks: Sequence[Network], notes: _Notes, inputs: Sequence[Path], out: Path | None
) -> Sources:
    others = [each for each in (*inputs, request.detectors, request.report, out) if each]
    files = log_files(request.sources, leave_out=others, also=_WORKBOOKS)
    read = [*files, *filter(None, [request.detectors])]
    _check_output(out, read)
    _check_output(request.report, [*read, *inputs, *filter(None, [out])])

    names = {key: signal.name for network in networks for key, signal in network.signals.items()}
    nodes = {intersection_of(approach) for network in networks for approach in network.approaches}
    table = read_detectors(request.detectors) if request.detectors else DetectorTable({})
    sheet_files = [path for path in files if is_count_sheet(path)]
    sheets = _read_sheets(request, sheet_files, dict.fromkeys(sorted(nodes)) | names, notes)
    records = _read_logs(request, [path for path in files if path not in set(sheet_files)], table, names.keys(), notes)
    if not (sheets or records):
        cause = f"no count or log is of any of these signals: {listed(list(names))}"
        raise InputError(request.sources[0], cause, *notes.warnings)
    if unseen := [f'"{key}"' for key in names if key not in sheets and key not in records]:
        notes.remarks.append(f"There is no count or log of {counted(len(unseen), 'signal')}: {listed(unseen)}.")
    unlogged = {key: SignalRecord(table.in_use(key)[0]) for key in names if table.signals and key not in records}
    return Sources(sheets, records | unlogged)


def _check_output(path: Path | None, inputs: Sequence[Path]) -> None:
    if path and not path.parent.is_dir():
        raise InputError(path, "its folder does not exist")
    if path and any(path == each or (path.exists() and each.exists() and path.samefile(each)) for each in inputs):
        raise InputError(path, "is also one of the command's other files; give it another name")


def _read_sheets(
    request: Request, files: Sequence[Path], names: Mapping[str, str | None], notes: _Notes
) -> dict[str, Intersection]:
    matching = match_signals(read_count_sheets(files, request.day_first) if files else [], names, request.matches)
    notes.warnings += [*matching.questions, *matching.remarks]
    if by_id := [f'"{key}"' for key, match in matching.matches.items() if match.by == "id"]:
        notes.remarks.append(f"Counts were matched by id to {counted(len(by_id), 'signal')}: {listed(by_id)}.")
    for key, match in matching.matches.items():
        if match.by != "id":
            notes.remarks.append(f'Count "{match.intersection.label}" was matched to signal "{key}" by {match.by}.')
        notes.remarks += [each for each in match.intersection.remarks if each not in notes.remarks]
    return {key: match.intersection for key, match in matching.matches.items()}


def _read_logs(
    request: Request, files: Sequence[Path], table: DetectorTable, signal_ids: Collection[str], notes: _Notes
) -> dict[str, SignalRecord]:
    if not files:
        return {}
    if not request.detectors:
        raise InputError(files[0], "is not a count sheet. If it is an event log, give its table with --detectors")
    by_number = {key.lstrip("0"): key for key in signal_ids}
    records, strangers = {}, []
    with progress_bar() as progress:
        for log in read_signal_logs(files, table, progress, signal=request.signal, day_first=request.day_first):
            if key := log.id if log.id in signal_ids else by_number.get(log.id.lstrip("0")):
                records[key] = record_of(log)
                notes.remarks += [f'Signal "{key}": {remark}' for remark in log.remarks]
                notes.warnings += [f'The detector table has no rows for signal "{key}".'] * (not log.detectors)
            else:
                strangers.append(f'"{log.id}"')
    if strangers:
        notes.warnings.append(f"These logs were not used, since no signal has their id: {listed(strangers)}.")
    return records


def _drafts(request: Request, networks: Sequence[Network], sources: Sources, notes: _Notes) -> list[Draft]:
    """For each signal that lacks approaches, from the first period in which it does."""
    outbound = _stated_directions(request.outbound, {each.id for network in networks for each in network.arterials})
    by_signal: dict[str, list[Draft]] = {}
    for network in networks:
        drafts = draft_approaches(network, sources, outbound, request.drives_on_left)
        notes.warnings += [each for each in drafts.warnings if each not in notes.warnings]
        for draft in [each for each in drafts.approaches if each.approach.signal not in by_signal]:
            by_signal.setdefault(draft.approach.signal, []).append(draft)
    return [draft for of_signal in by_signal.values() for draft in of_signal]


def _stated_directions(texts: Sequence[str], streets: Collection[str]) -> dict[str, str]:
    """A direction with no street is that of every street."""
    stated: dict[str, str] = {}
    for text in texts:
        street, _, direction = (part.strip() for part in text.rpartition("="))
        if direction.upper() not in COMPASS:
            raise InputError("--outbound", f'"{direction}" is not one of {listed(list(COMPASS))}')
        if street and street not in streets:
            raise InputError("--outbound", f'there is no street "{street}"; there are: {listed(sorted(streets))}')
        stated |= dict.fromkeys([street] if street else streets, direction.upper())
    return stated


# What was found


def _period(period: Period | None, found: Calibration, plan_changes: Sequence[str]) -> CalibratedPeriod:
    rings = {key: signal.rings for key, signal in found.after.signals.items()}
    faults = traffic_faults(found.after.arterials, found.after.approaches, rings)
    warnings = [*found.warnings, *(fault.text for fault in faults if fault.is_error)]
    warnings += [
        f'The period sets speed_kmh for "{change.arterial}", which wins over the measured speeds.'
        for change in (period.streets if period else ())
        if change.speed_kmh and found.after.speeds_kmh() != found.before.speeds_kmh()
    ]
    return CalibratedPeriod(period.id if period else None, found, warnings, plan_changes)


def _problems_of(site: Site, path: Path, period: Period | None, state_dir: Path | None) -> list[Problem]:
    """A site has no timing of its own: it is what the daemon last read, or else what the period's files give."""
    if state_dir and period:
        return list(problems_for(site, read_saved(StateFolder(state_dir), site), InForce(period)).values())
    return [read_problem(path.parent / name) for name in period.problems] if period else []


def _plan_changes(found: Calibration, old: Network, problems: Sequence[Problem]) -> Iterator[str]:
    """The best plan for the old traffic and the best for the new, both judged on the new."""
    for problem in problems:
        today = found.after.applied_to(problem)
        if not (today.has_volumes and today.arterials):
            continue
        old_plan, new_plan = (solver.solve(each, _SEARCH) for each in (old.applied_to(problem), today))
        model = Forecaster(today)
        old_gain, new_gain = (model.of(p.cycle_s, p.timing()).gain_percent(model.before) for p in (old_plan, new_plan))
        resequenced = sum(a.rings != b.rings for a, b in zip(old_plan.signals, new_plan.signals, strict=True))
        shifts_s = [b.offset_s - a.offset_s for a, b in zip(old_plan.signals, new_plan.signals, strict=True)]
        yield (
            f'"{problem.name}": in the traffic that was seen, a plan made from the old values {_effect(old_gain)}, '
            f"and a plan from the new values {_effect(new_gain)}. The two plans differ in "
            f"{counted(_offsets_apart(shifts_s, problem.cycle_s), 'offset')} and {counted(resequenced, 'sequence')}. "
            "These are the model's predictions, against the present timing."
        )


def _effect(gain_percent: float) -> str:
    return f"cuts delay by {gain_percent:.1f}%" if gain_percent >= 0 else f"adds {-gain_percent:.1f}% to the delay"


def _offsets_apart(shifts_s: Sequence[float], cycle_s: float) -> int:
    """How many differ by more than 3 s. A shift that they all share is no difference."""

    def apart(shared_s: float) -> int:
        return sum(abs((each - shared_s + cycle_s / 2) % cycle_s - cycle_s / 2) > 3 for each in shifts_s)

    return min(map(apart, shifts_s))


def _deliver(request: Request, findings: Findings, units: Units, written: Path | None, outcome: str) -> None:
    if request.report:
        write_text(request.report, calibration_report(findings, units))
    if request.json:
        print_json(_json(findings) | {"written": written and str(written)})
    else:
        _print(findings, units)
    tell = complain if request.json else say
    if request.report:
        tell(f"Wrote {request.report}")
    tell(outcome)


def _print(findings: Findings, units: Units) -> None:
    """The tables are long, so what needs attention comes last."""
    for period in findings.periods:
        say(f"{period.title}: {period.hours}", "")
        for heading, rows in period.tables(units).items():
            print_table((heading, ">Old", ">New", "How", "From what, or why"), rows)
    sections = {
        "Assumed for the new approaches": findings.assumptions,
        "Notes": [*findings.remarks, *dict.fromkeys(r for each in findings.periods for r in each.calibration.remarks)],
        "Look into these": findings.all_warnings,
    }
    for heading, sentences in sections.items():
        if sentences:
            say(f"{heading}:", *(f"  - {sentence}" for sentence in sentences), "")
    for period in findings.periods:
        say(f"{period.title}, {period.hours}. {period.summary}", *period.plan_changes)


def _json(findings: Findings) -> dict[str, Any]:
    def entry(value: Value, **place: object) -> dict[str, object]:
        return place | value._replace(uncertainty=value.uncertainty and round(value.uncertainty, 3))._asdict()

    def period_json(period: CalibratedPeriod) -> dict[str, Any]:
        found = period.calibration
        return {
            "id": period.id,
            "signals": [
                {"id": key, "hours": hour.hours, "days": list(map(str, hour.days))} for key, hour in found.hours.items()
            ],
            "volumes_vph": [entry(value, **key._asdict()) for key, value in found.volumes_vph.items()],
            "speeds_kmh": [entry(value, approach=key) for key, value in found.speeds_kmh.items()],
            "pedestrian_calls_ph": [
                entry(value, signal=signal, phase=phase) for (signal, phase), value in found.pedestrian_calls_ph.items()
            ],
            "warnings": list(period.warnings),
            "notes": [*found.remarks, *period.plan_changes],
        }

    return {
        "periods": list(map(period_json, findings.periods)),
        "new_approaches": [{"id": each.approach.id, "assumptions": list(each.assumptions)} for each in findings.drafts],
        "warnings": list(findings.warnings),
        "notes": list(findings.remarks),
    }
