"""The SNMPv1 and v2c agent: a request's bytes in, the reply's bytes out. No I/O."""

from collections.abc import Iterator, Sequence
from itertools import islice

from greenband_drivers.ntcip import snmp
from greenband_drivers.ntcip.snmp import Binding, Kind, MalformedError, Message, Oid, Status, Version, decode, encode
from greenband_simulator.objects import catalogue as o
from greenband_simulator.unit.store import ObjectStore
from greenband_simulator.unit.transaction import RefusedError

_LEAST_BINDING_BYTES = 7


def answer(store: ObjectStore, data: bytes) -> bytes | None:
    """The reply, or None where a controller says nothing: to noise, a wrong community or version, or in a restart."""
    try:
        request = decode(data)
    except MalformedError:
        return None
    quirks, is_v1 = store.quirks, request.version is Version.V1
    if request.kind in (Kind.RESPONSE, Kind.REPORT) or not (is_v1 or quirks.snmp_v2c):
        return None
    heard = store.hears(request.community)
    too_big = len(data) > quirks.max_packet_bytes or len(request.bindings) > (quirks.most_values or len(data))
    if request.kind is Kind.SET and (too_big or not heard):
        store.turn_away(request.bindings, Status.tooBig if heard else Status.genErr)
    if not heard:
        return None
    request_id = _as_signed(request.request_id) if quirks.negative_request_ids else request.request_id

    def reply(bindings: tuple[Binding, ...], status: Status = Status.noError, index: int = 0) -> bytes:
        return encode(Message(request.community, Kind.RESPONSE, request_id, bindings, status, index, request.version))

    try:
        if too_big:
            raise RefusedError(Status.tooBig)
        if request.kind is Kind.SET:
            store.set(request.community, request.bindings)
            return reply(request.bindings)
        found = _read_v1(store, request) if is_v1 else _read_v2c(store, request)
        while len(response := reply(found)) > quirks.max_packet_bytes:
            if request.kind is not Kind.GET_BULK or not found:
                raise RefusedError(Status.tooBig)
            found = found[:-1]
    except RefusedError as refusal:
        if is_v1:
            return reply(request.bindings, refusal.status, refusal.index)
        echoed = () if refusal.status is Status.tooBig else request.bindings
        return reply(echoed, _v2c_status(store, request, refusal), refusal.index)
    store.mark_read([oid for oid, _ in found])
    return response


def _read_v1(store: ObjectStore, request: Message) -> tuple[Binding, ...]:
    oids = [oid for oid, _ in request.bindings]
    if request.kind is Kind.GET_NEXT:
        oids = store.following(oids)
    return tuple(zip(oids, store.peek(oids), strict=True))


def _read_v2c(store: ObjectStore, request: Message) -> tuple[Binding, ...]:
    """A missing value does not fail the request: a marker stands in its place."""
    oids = [oid for oid, _ in request.bindings]
    if request.kind is Kind.GET:
        places = [(oid, None if store.has(oid) else _absence(store, oid)) for oid in oids]
    elif request.kind is Kind.GET_NEXT:
        places = [_after(store, oid) for oid in oids]
    else:
        most = store.quirks.most_values or store.quirks.max_packet_bytes // _LEAST_BINDING_BYTES
        places = list(islice(_bulk(store, oids, max(request.status, 0), request.error_index), most))
    values = iter(store.peek([oid for oid, marker in places if not marker]))
    return tuple((oid, marker or next(values)) for oid, marker in places)


def _after(store: ObjectStore, oid: Oid) -> tuple[Oid, snmp.Opaque | None]:
    try:
        return store.following([oid])[0], None
    except RefusedError:
        return oid, snmp.END_OF_VIEW


def _bulk(store: ObjectStore, oids: Sequence[Oid], single: int, rows: int) -> Iterator[tuple[Oid, snmp.Opaque | None]]:
    yield from (_after(store, oid) for oid in oids[:single])
    oids = oids[single:]
    for _ in range(rows):
        row = [_after(store, oid) for oid in oids]
        yield from row
        if all(marker for _, marker in row):
            return
        oids = [oid for oid, _ in row]


def _column(store: ObjectStore, oid: Oid) -> o.Object | None:
    column = next((each for each in o.BY_NAME.values() if oid[: len(each.oid)] == each.oid), None)
    return column if column and column.name not in store.quirks.absent else None


def _absence(store: ObjectStore, oid: Oid) -> snmp.Opaque:
    return snmp.NO_SUCH_INSTANCE if _column(store, oid) else snmp.NO_SUCH_OBJECT


def _v2c_status(store: ObjectStore, request: Message, refusal: RefusedError) -> Status:
    """The store refuses a SET in v1's terms, which RFC 3416 divides further."""
    if refusal.status not in (Status.noSuchName, Status.badValue) or not refusal.index:
        return refusal.status
    oid, value = request.bindings[refusal.index - 1]
    column, quirks = _column(store, oid), store.quirks
    if quirks.writer != quirks.community and request.community == quirks.community.encode():
        return Status.noAccess
    if not column or column.access is o.Access.STATUS:
        return Status.notWritable
    if refusal.status is Status.noSuchName:
        return Status.noCreation
    if type(value) is not (snmp.Counter if column is o.GLOBAL_TIME else type(column.default)):
        return Status.wrongType
    out_of_turn = column is o.CREATE_TRANSACTION and value in column.values
    return Status.inconsistentValue if out_of_turn else Status.wrongValue


def _as_signed(request_id: int) -> int:
    """What firmware that keeps the id in one signed byte sends back. Any id above 127 comes out negative."""
    return (request_id & 0x7F) - 0x80 if request_id > 0x7F else request_id
