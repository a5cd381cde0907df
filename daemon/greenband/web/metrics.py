"""A snapshot in Prometheus's text format. docs/monitoring.md lists the names, which are a promise."""

from collections.abc import Iterable, Iterator, Sequence

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from greenband import __version__
from greenband.files.words import printable
from greenband.web.snapshot import Snapshot


def metrics_text(snapshot: Snapshot) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Gauges(snapshot))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


def _gauge(
    name: str, meaning: str, labels: Sequence[str], samples: Iterable[tuple[Sequence[str], float]]
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"greenband_{name}", meaning, labels=labels)
    for values, value in samples:
        family.add_metric([printable(text) for text in values], value)
    return family


class _Gauges(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._status = snapshot, snapshot.status

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield from self._daemon()
        yield from self._field()
        yield from self._bands()

    def _daemon(self) -> Iterator[GaugeMetricFamily]:
        status = self._status
        yield _gauge("info", "Always 1.", ("site", "mode", "version"), [((status.site, status.mode, __version__), 1)])
        for name, meaning, value in (
            ("last_pass_timestamp_seconds", "When the control loop last ended a pass.", status.updated_at.timestamp()),
            ("alarms", "Alarms standing.", len(status.alarms)),
            ("overrides", "Overrides in force.", sum(override.active for override in status.overrides)),
            ("released", "1 from `greenband release` until `greenband resume`.", status.released),
        ):
            yield _gauge(name, meaning, (), [((), value)])

    def _field(self) -> Iterator[GaugeMetricFamily]:
        groups, controllers = self._status.groups, self._status.controllers
        yield _gauge(
            "controller_state",
            "1 for the state that the controller is in.",
            ("group", "signal", "state"),
            (((c.group, c.id, c.state), 1) for c in controllers),
        )
        yield _gauge(
            "controller_clock_error_seconds",
            "The controller's clock less the daemon's.",
            ("group", "signal"),
            (((c.group, c.id), c.clock_error_s) for c in controllers if c.clock_error_s is not None),
        )
        yield _gauge(
            "controller_green_error_seconds",
            "How late its coordinated green was seen to end.",
            ("group", "signal"),
            (((c.group, c.id), c.green_error_s) for c in controllers if c.green_error_s is not None),
        )
        yield _gauge(
            "group_seen_on_street",
            "For a group with a plan, 1 if every signal's greens have been seen where it puts them.",
            ("group",),
            (((group.id,), group.seen_on_street) for group in groups if group.seen_on_street is not None),
        )
        yield _gauge(
            "group_state",
            "1 for the state that the group is in.",
            ("group", "state"),
            (((group.id, group.state), 1) for group in groups if group.state),
        )
        yield _gauge(
            "group_commanded_timestamp_seconds",
            "When the plan in force was commanded.",
            ("group",),
            (((group.id,), group.commanded_at.timestamp()) for group in groups if group.commanded_at),
        )
        yield _gauge(
            "group_in_step",
            "For a group under command, 1 if its controllers are in step.",
            ("group",),
            (((group.id,), group.in_step) for group in groups if group.commanded_at),
        )
        yield _gauge(
            "group_failed",
            "1 if the group did not take the last change.",
            ("group",),
            (((group.id,), group.failure is not None) for group in groups),
        )

    def _bands(self) -> Iterator[GaugeMetricFamily]:
        plans = {(group, each.kind): each.plan for group, shown in self._snapshot.timings.items() for each in shown}
        yield _gauge(
            "score_seconds",
            "The weighted sum of the group's bands.",
            ("group", "timing"),
            ((labels, plan.score) for labels, plan in plans.items()),
        )
        yield _gauge(
            "agency_score_seconds",
            "The score that the agency's own timing has.",
            ("group",),
            (((group,), plan.score_before) for (group, kind), plan in plans.items() if kind != "advised"),
        )
        yield _gauge(
            "band_seconds",
            "The width of one band.",
            ("group", "timing", "arterial", "direction"),
            (((*labels, *key), band.band_s) for labels, plan in plans.items() for key, band in plan.bands().items()),
        )
