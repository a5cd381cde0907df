"""SNMPv1 and v2c, where a community is all the security that there is."""

from collections.abc import Callable
from functools import partial

from greenband_drivers.channel import Channel
from greenband_drivers.driver import Patience
from greenband_drivers.ntcip import snmp
from greenband_drivers.ntcip.snmp import Kind, Message, Version


class CommunitySession:
    write_advice = "the write community"

    def __init__(self, channel: Channel, patience: Patience, version: Version, reads: bytes, writes: bytes) -> None:
        self._channel, self._patience, self._version = channel, patience, version
        self._communities = {Kind.GET: reads, Kind.SET: writes}
        self._answered = {Kind.GET: False, Kind.SET: False}  # the last request of each kind

    async def exchange(self, request: Message, answers: Callable[[Message], bool]) -> tuple[Message, bool]:
        kind, version = request.kind, self._version
        data = snmp.wrap(snmp.encode_pdu(request), self._communities[kind], version)

        def answer_in(data: bytes) -> Message | None:
            try:
                reply = snmp.decode(data)
            except snmp.MalformedError:
                return None
            return reply if reply.version == version and answers(reply) else None

        suspect = self._suspect(kind)
        self._answered[kind] = False
        attempt = partial(self._channel.ask, data, answer_in, self._patience.timeout_s)
        outcome = await self._patience.persist(attempt, self._channel.where, suspect)
        self._answered[kind] = True
        return outcome

    def _suspect(self, kind: Kind) -> str:
        """An agent says nothing to a wrong community, or to a version that it lacks."""
        if kind == Kind.SET and self._answered[Kind.GET] and not self._answered[Kind.SET]:
            return "the write community, since the last read was answered"
        if self._version == Version.V2C:
            return "the address, the community and that it speaks SNMPv2c"
        return "the address and the community"
