"""The SNMPv1 agent: a request's bytes in, the reply's bytes out. No I/O."""

from greenband_drivers.ntcip.snmp import Binding, Kind, MalformedError, Message, Status, decode, encode
from greenband_simulator.objects.store import ObjectStore
from greenband_simulator.objects.transaction import RefusedError


def answer(store: ObjectStore, data: bytes) -> bytes | None:
    """The reply, or None where a controller says nothing: to noise, to a wrong community, and while it restarts."""
    try:
        request = decode(data)
    except MalformedError:
        return None
    if request.kind is Kind.RESPONSE:
        return None
    quirks = store.quirks
    heard = store.hears(request.community)
    too_big = len(data) > quirks.max_packet_bytes or len(request.bindings) > (quirks.most_values or len(data))
    if request.kind is Kind.SET and (too_big or not heard):
        store.turn_away(request.bindings, Status.tooBig if heard else Status.genErr)
    if not heard:
        return None
    request_id = _as_signed(request.request_id) if quirks.negative_request_ids else request.request_id

    def reply(bindings: tuple[Binding, ...], status: Status = Status.noError, index: int = 0) -> bytes:
        return encode(Message(request.community, Kind.RESPONSE, request_id, bindings, status, index))

    try:
        if too_big:
            raise RefusedError(Status.tooBig)
        if request.kind is Kind.SET:
            store.set(request.community, request.bindings)
            return reply(request.bindings)
        oids = [oid for oid, _ in request.bindings]
        if request.kind is Kind.GET_NEXT:
            oids = store.following(oids)
        response = reply(tuple(zip(oids, store.peek(oids), strict=True)))
        if len(response) > quirks.max_packet_bytes:
            raise RefusedError(Status.tooBig)
    except RefusedError as refusal:
        return reply(request.bindings, refusal.status, refusal.index)
    store.mark_read(oids)
    return response


def _as_signed(request_id: int) -> int:
    """What firmware that keeps the id in one signed byte sends back. Any id above 127 comes out negative."""
    return (request_id & 0x7F) - 0x80 if request_id > 0x7F else request_id
