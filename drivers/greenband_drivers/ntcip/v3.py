"""SNMPv3 with authentication and privacy: finding a controller's engine, keeping up with it, and its reports."""

import secrets
from collections.abc import Callable

from greenband_drivers.channel import Channel
from greenband_drivers.driver import Patience, UnreachableError
from greenband_drivers.ntcip import snmp
from greenband_drivers.ntcip.snmp import Kind, Message, Oid, Status
from greenband_drivers.ntcip.user import NAME_BYTES, SHORTEST_KEY, User
from greenband_drivers.ntcip.usm import OPEN, PRIVATE, Opened, Usm

_STATISTICS = (1, 3, 6, 1, 6, 3, 15, 1, 1)
_NOT_IN_TIME, _UNKNOWN_ENGINE = (*_STATISTICS, 2, 0), (*_STATISTICS, 4, 0)
_CAUSES: dict[Oid, str] = {
    (*_STATISTICS, 1, 0): "its user is not set up for both authentication and privacy",
    _NOT_IN_TIME: "it keeps rejecting its own SNMPv3 time; restart its agent",
    (*_STATISTICS, 3, 0): "it does not know the user; check snmp_user",
    _UNKNOWN_ENGINE: "it keeps rejecting its own SNMPv3 engine id",
    (*_STATISTICS, 5, 0): "it rejects the signature; check the authentication key and auth_protocol",
    (*_STATISTICS, 6, 0): "it cannot decrypt the request; check the privacy key and privacy_protocol",
}
_MOST_ROUNDS = 4  # for the engine id, the time and the request, and one to spare


class _TooLongError(Exception):
    """The request is over the agent's msgMaxSize, so it might be dropped without a word."""


class UserSession:
    write_advice = "that snmp_user may write"

    def __init__(self, channel: Channel, patience: Patience, user: User) -> None:
        if len(user.name.encode()) not in NAME_BYTES or min(len(user.auth_key), len(user.privacy_key)) < SHORTEST_KEY:
            raise ValueError(f"SNMPv3 needs a name of 1 to {NAME_BYTES[-1]} bytes, and keys of {SHORTEST_KEY} or more")
        self._channel, self._patience, self._usm = channel, patience, Usm(user)

    async def exchange(self, request: Message, answers: Callable[[Message], bool]) -> tuple[Message, bool]:
        exchange = _Exchange(self._channel, self._patience, self._usm, snmp.encode_pdu(request), answers)
        known = bool(self._usm.engine_id)
        suspect = "the address" if known else "the address and that it speaks SNMPv3"
        try:
            reply, _ = await self._patience.persist(exchange.attempt, self._channel.where, suspect)
        except _TooLongError:
            return Message(b"", Kind.RESPONSE, request.request_id, (), Status.tooBig), bool(exchange.copies)
        except UnreachableError:
            found = bool(self._usm.engine_id) and not known
            self._usm.forget()  # an agent need not say that it has been replaced
            if found and exchange.timed_out:
                cause = "it gives its engine id and then nothing; check the privacy key and privacy_protocol"
                raise self._patience.give_up(self._channel.where, cause) from None
            raise
        return reply, len(exchange.copies) > 1


class _Exchange:
    """One request. Each copy has a message id that cannot be guessed, so no recorded reply passes for the answer."""

    def __init__(
        self, channel: Channel, patience: Patience, usm: Usm, pdu: bytes, answers: Callable[[Message], bool]
    ) -> None:
        self._channel, self._patience, self._usm, self._pdu, self._answers = channel, patience, usm, pdu, answers
        self._current: set[int] = set()  # messages sent since the last report, so that a late report is not heeded
        self.copies: set[int] = set()  # of the request, less those that a report shows were not obeyed
        self.timed_out = False

    async def attempt(self) -> Message:
        self.timed_out = False
        for _ in range(_MOST_ROUNDS):
            try:
                opened, reply = await self._channel.ask(self._next(), self._answer_in, self._patience.timeout_s)
            except TimeoutError:
                self.timed_out = True
                raise
            if reply.kind == Kind.RESPONSE:
                self._usm.follow(opened)
                return reply
            self._current.clear()
            self.copies.discard(opened.message_id)
            subject = reply.bindings[0][0] if reply.bindings else ()
            if opened.engine_id == self._usm.engine_id and not (subject == _NOT_IN_TIME and opened.level != OPEN):
                break
            self._usm.follow(opened)
        cause = _CAUSES.get(subject, f"it turns the request away with the report {'.'.join(map(str, subject))}")
        raise self._patience.give_up(self._channel.where, cause)

    def _next(self) -> bytes:
        message_id = secrets.randbits(31)
        self._current.add(message_id)
        if not self._usm.engine_id:
            return self._usm.discovery(message_id)
        sealed = self._usm.seal(message_id, self._pdu)
        if len(sealed) > self._usm.most_bytes:
            raise _TooLongError
        self.copies.add(message_id)
        return sealed

    def _answer_in(self, data: bytes) -> tuple[Opened, Message] | None:
        if not (opened := self._usm.open(data)):
            return None
        try:
            reply = snmp.decode_pdu(opened.pdu)
        except snmp.MalformedError:
            return None
        if reply.kind == Kind.REPORT:
            return (opened, reply) if opened.message_id in self._current else None
        genuine = opened.level == PRIVATE and opened.engine_id == self._usm.engine_id
        return (opened, reply) if genuine and opened.message_id in self.copies and self._answers(reply) else None
