"""The two small writes that need no decision: renewing a lease, and closing a transaction that we left open."""

import math
from collections.abc import Iterable, Sequence

from greenband.control.policy.controllers.members import Member, Reading
from greenband.control.policy.draft import Draft
from greenband.control.policy.orders import CloseTransaction, Renew
from greenband.site.model import Site
from greenband_drivers.records import FREE

_RENEWALS_A_LEASE = 4
_SHORTEST_POLL_S = 0.5


def poll_interval_s(site: Site, readings: Iterable[Reading]) -> float:
    """The configured interval, or less where a lease is short."""
    leases_s = (reading.database.tables.backup_s for reading in readings if reading.database)
    shortest_s = min(filter(None, leases_s), default=math.inf) if site.writes else math.inf
    return min(site.control.poll_s, max(shortest_s / _RENEWALS_A_LEASE, _SHORTEST_POLL_S))


def renew(draft: Draft, group: str, members: Sequence[Member], poll_s: float) -> None:
    """Renew a group's leases together once any is due, so that they also end together."""
    held = [member for member in members if member.commanded and _may_renew(draft.site, member)]
    if any(_is_due(member.reading, poll_s) for member in held):
        commands = {member.id: member.commanded for member in held}
        draft.note("writing", group, "Renewing the lease.", commands)
        draft.orders.append(Renew(commands))


def close_transaction(draft: Draft, member: Member) -> None:
    """A transaction has no time-out, so one that we left open would block the agency's own edits for ever."""
    reading = member.reading
    if member.memory.transaction and reading.fresh and member.writable and not reading.on_errand:
        draft.note("writing", member.id, "Closing the database transaction that was left open.")
        draft.orders.append(CloseTransaction(member.id))


def _may_renew(site: Site, member: Member) -> bool:
    reading = member.reading
    if member.due_back or reading.on_errand or (reading.database and reading.database.control_faults):
        return False
    return member.writable and member.commanded in (FREE, *site.signals[member.id].spares)


def _is_due(reading: Reading, poll_s: float) -> bool:
    every_s = reading.database.tables.backup_s / _RENEWALS_A_LEASE if reading.database else poll_s
    return reading.lease_age_s >= every_s - poll_s / 2
