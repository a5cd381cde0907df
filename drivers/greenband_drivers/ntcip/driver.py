"""Reading and writing points as SNMP requests, over UDP or a serial line."""

import asyncio
import random
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal

from greenband_drivers.absences import Absences
from greenband_drivers.channel import Channel
from greenband_drivers.driver import Patience, RefusedError, UnreachableError
from greenband_drivers.ntcip import snmp
from greenband_drivers.ntcip.community import CommunitySession
from greenband_drivers.ntcip.objects import oid_of, pointer_value
from greenband_drivers.ntcip.session import Session
from greenband_drivers.ntcip.snmp import Kind, Message, Status, Version
from greenband_drivers.ntcip.user import User
from greenband_drivers.points import OCTET_ITEMS, OPTIONAL_ITEMS, POINTER_ITEMS, Item, Point, Value

SnmpVersion = Literal["1", "2c", "3"]

_MOST_UNANSWERED = 1024
_DENIALS = (Status.noSuchName, Status.readOnly, Status.noAccess, Status.notWritable, Status.authorizationError)
_NO_VALUE: dict[snmp.Value, str] = {snmp.NO_SUCH_OBJECT: "noSuchObject", snmp.NO_SUCH_INSTANCE: "noSuchInstance"}


@dataclass(frozen=True)
class Dialect:
    """Where makes of controller differ."""

    community: bytes = field(default=b"public", repr=False)
    values_per_request: int = 16  # keeps a v1 or v2c message inside the 484 bytes that every agent must take
    max_request_id: int = 2**31 - 1
    missing: frozenset[Item] = frozenset()  # optional objects never to ask for
    write_community: bytes | None = field(default=None, repr=False)  # None for the same as `community`
    version: SnmpVersion = "1"
    user: User | None = None  # for version 3, in place of the communities


class NtcipDriver:
    def __init__(self, channel: Channel, dialect: Dialect, patience: Patience) -> None:
        """Raises ValueError for version 3 without a whole user."""
        self._channel, self._dialect, self._patience = channel, dialect, patience
        self._session = _session(channel, dialect, patience)
        self._batch = dialect.values_per_request
        self._missing = Absences(dialect.missing)
        self._unanswered: deque[int] = deque(maxlen=min(dialect.max_request_id // 2, _MOST_UNANSWERED))
        self._request_id = random.randrange(dialect.max_request_id)  # so that a reply to a past run is not taken
        self._turn = asyncio.Lock()

    @property
    def values_per_request(self) -> int:
        """As configured, or fewer once the controller has shown that it cannot take so many."""
        return self._batch

    async def read(self, points: Sequence[Point]) -> dict[Point, Value]:
        values = {}
        waiting = deque(point for point in dict.fromkeys(points) if point.item not in self._missing)
        cut = None
        while waiting:
            batch, cut = list(islice(waiting, cut or self._batch)), None
            reply, _ = await self._request(Kind.GET, dict.fromkeys(batch))
            if reply.version != Version.V1:
                reply = _as_v1(reply)
            if reply.status == Status.noError:
                for point, (_, value) in zip(batch, reply.bindings, strict=True):
                    values[waiting.popleft()] = _checked(point, value)
                self._missing.found(point.item for point in batch)
            elif not self._shrink(reply, batch):
                absent = self._absent(reply, batch)
                first = [point.item for point in batch].index(absent.item)
                if batch[first] != absent:  # an agent may blame any row, so the first shows whether all are missing
                    cut = first + 1
                elif reply.status == Status.noSuchName:
                    self._missing.not_found(absent.item)
                waiting = deque(point for point in waiting if point != absent and point.item not in self._missing)
        return values

    async def write(self, values: Mapping[Point, Value]) -> None:
        waiting = list(values)
        while waiting:
            batch = waiting[: self._batch]
            reply, repeated = await self._request(Kind.SET, {point: values[point] for point in batch})
            if reply.status == Status.noError:
                del waiting[: len(batch)]
            elif not self._shrink(reply, batch):
                advice = f"; check {self._session.write_advice}" if reply.status in _DENIALS else ""
                point = _blamed(reply, batch) or batch[0]
                raise RefusedError(f"it refused to set {point}: {_name(reply)}{advice}", repeated)

    def close(self) -> None:
        self._channel.close()

    def _shrink(self, reply: Message, batch: Sequence[Point]) -> bool:
        """Use smaller requests from now on, if that is what the error calls for."""
        vague = reply.status == Status.noSuchName and not _blamed(reply, batch)
        if len(batch) > 1 and (reply.status == Status.tooBig or vague):
            self._batch = len(batch) // 2
            return True
        return False

    def _absent(self, reply: Message, batch: Sequence[Point]) -> Point:
        """The optional point that a failed GET is about. Any other failure is raised."""
        point = _blamed(reply, batch)
        if point and point.item in OPTIONAL_ITEMS and reply.status == Status.noSuchName:
            return point
        fingerprint = Point(Item.FINGERPRINT)
        if reply.status == Status.genErr and fingerprint in batch and point in (None, fingerprint):
            return fingerprint  # it is being recomputed
        raise RefusedError(f"it refused to give {point or batch[0]}: {_name(reply)}")

    async def _request(self, kind: Kind, values: Mapping[Point, Value | None]) -> tuple[Message, bool]:
        """The reply, and whether the request had to be sent more than once."""
        oids = list(map(oid_of, values))
        bindings = tuple(zip(oids, values.values(), strict=True))
        async with self._turn:
            request_id = self._next_id()
            ids_mangled = False

            def answers(reply: Message) -> bool:
                nonlocal ids_mangled
                ids_mangled |= reply.request_id < 0
                if reply.kind != Kind.RESPONSE or reply.request_id != request_id:
                    return False
                return [oid for oid, _ in reply.bindings] == oids or bool(reply.status and not reply.bindings)

            where, repeated = self._channel.where, True
            try:
                reply, repeated = await self._session.exchange(Message(b"", kind, request_id, bindings), answers)
            except UnreachableError:
                self._missing.forget()
                if ids_mangled:
                    raise self._patience.give_up(where, "it sends request ids back negative; cap them at 127") from None
                raise
            finally:
                if repeated:
                    self._unanswered.append(request_id)
            return reply, repeated

    def _next_id(self) -> int:
        """Under a low ceiling the ids soon come round, so those whose replies may still be on the way are skipped."""
        while True:
            self._request_id = self._request_id % self._dialect.max_request_id + 1
            if self._request_id not in self._unanswered:
                return self._request_id


def _session(channel: Channel, dialect: Dialect, patience: Patience) -> Session:
    if dialect.version != "3":
        version = Version.V1 if dialect.version == "1" else Version.V2C
        writes = dialect.community if dialect.write_community is None else dialect.write_community
        return CommunitySession(channel, patience, version, dialect.community, writes)
    if not dialect.user:
        raise ValueError("SNMPv3 needs a user")
    from greenband_drivers.ntcip.v3 import UserSession

    return UserSession(channel, patience, dialect.user)


def _as_v1(reply: Message) -> Message:
    """The reply to a GET, failed with noSuchName at the first object that has no value."""
    if reply.status == Status.noError:
        for index, (_, value) in enumerate(reply.bindings, start=1):
            if value in _NO_VALUE:
                return replace(reply, status=Status.noSuchName, error_index=index)
    return reply


def _checked(point: Point, value: snmp.Value) -> Value:
    if point.item == Item.EVENT_ACTION and isinstance(value, int):
        return value
    if point.item in POINTER_ITEMS:
        return pointer_value(point.item, snmp.oid_in(value) or ())
    if isinstance(value, int | bytes) and isinstance(value, bytes) == (point.item in OCTET_ITEMS):
        return value
    raise RefusedError(f"it gave a value of the wrong type for {point}")


def _blamed(reply: Message, batch: Sequence[Point]) -> Point | None:
    if len(batch) == 1:
        return batch[0]
    return batch[reply.error_index - 1] if 1 <= reply.error_index <= len(batch) else None


def _name(reply: Message) -> str:
    for _, value in reply.bindings:
        if value in _NO_VALUE:
            return _NO_VALUE[value]
    return next((status.name for status in Status if status == reply.status), f"error {reply.status}")
