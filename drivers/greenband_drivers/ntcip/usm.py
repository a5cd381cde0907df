"""SNMPv3 messages to and from bytes, through pysnmp's user-based security model (RFC 3414). No I/O.

pysnmp's dispatcher and sockets are not used, so nothing here is tied to an event loop or needs closing. PDUs pass
through as bytes, for our own codec.
"""

# mypy: disable-error-code="import-untyped"

from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

from pyasn1.codec.ber import decoder
from pyasn1.error import PyAsn1Error
from pyasn1.type.namedtype import NamedType, NamedTypes
from pyasn1.type.univ import Any as Encoded
from pyasn1.type.univ import Choice, Integer, OctetString, Sequence
from pysnmp.entity import config
from pysnmp.entity.engine import SnmpEngine
from pysnmp.error import PySnmpError
from pysnmp.proto.mpmod.rfc3412 import HeaderData, ScopedPDU, SNMPv3Message
from pysnmp.proto.rfc1905 import GetRequestPDU
from pysnmp.proto.secmod.rfc3414.service import SnmpUSMSecurityModel

from greenband_drivers.ntcip.user import AuthProtocol, PrivacyProtocol, User

OPEN, SIGNED, PRIVATE = 1, 2, 3  # noAuthNoPriv, authNoPriv and authPriv

_VERSION = _MODEL = 3
_LARGEST_MESSAGE, _LEAST_LIMIT = 65_507, 484  # every agent must take 484 bytes (RFC 3412)
_LEVELS = {0b00: OPEN, 0b01: SIGNED, 0b11: PRIVATE}
_PRIVATE_AND_REPORTABLE = b"\x07"
_AUTH: dict[AuthProtocol, Any] = {
    "sha-1": config.USM_AUTH_HMAC96_SHA,
    "sha-224": config.USM_AUTH_HMAC128_SHA224,
    "sha-256": config.USM_AUTH_HMAC192_SHA256,
    "sha-384": config.USM_AUTH_HMAC256_SHA384,
    "sha-512": config.USM_AUTH_HMAC384_SHA512,
}
_PRIVACY: dict[PrivacyProtocol, Any] = {
    "aes-128": config.USM_PRIV_CFB128_AES,
    "aes-256": config.USM_PRIV_CFB256_AES_BLUMENTHAL,
    "aes-256-cisco": config.USM_PRIV_CFB256_AES,
}


def _of(shape: Any, **parts: Any) -> Any:
    return shape(componentType=NamedTypes(*(NamedType(name, part) for name, part in parts.items())))


def _scope(pdu: Any) -> Any:
    return _of(Sequence, engine=OctetString(), context=OctetString(), pdu=pdu)


_OUTGOING_SCOPE = _scope(_of(Choice, encoded=Encoded()))
_INCOMING = _of(
    Sequence,
    version=Integer(),
    header=HeaderData(),
    security=OctetString(),
    data=_of(Choice, plaintext=_scope(Encoded()), encrypted=OctetString()),
)


@dataclass(frozen=True)
class Opened:
    """A message whose signature, if its level calls for one, is the user's."""

    message_id: int
    level: int
    engine_id: bytes
    pdu: bytes
    most_bytes: int  # msgMaxSize: the longest message that its sender takes
    model: Any = field(repr=False)  # which has seen this message alone, and so holds its boots and time


class Usm:
    """One user at one controller.

    pysnmp's model takes the time from any message, even a forged one, and keeps a record of each until a dispatcher
    expires it. So each message is opened by a new model, and only that of the last one to be followed is kept.
    """

    def __init__(self, user: User) -> None:
        self._user, self._name = user, OctetString(user.name.encode())
        self._model = SnmpUSMSecurityModel()
        self._settings = _settings(user, b"")
        self.engine_id, self.most_bytes = b"", _LARGEST_MESSAGE

    def discovery(self, message_id: int) -> bytes:
        """A request that any agent answers with a report of its engine id."""
        scope = ScopedPDU()
        scope["contextName"] = b""
        scope["data"].setComponentByType(GetRequestPDU.tagSet, GetRequestPDU())
        return self._generate(message_id, None, scope)

    def seal(self, message_id: int, pdu: bytes) -> bytes:
        scope = _OUTGOING_SCOPE.clone()
        scope["engine"], scope["context"] = self.engine_id, b""
        scope["pdu"]["encoded"] = pdu
        return self._generate(message_id, OctetString(self.engine_id), scope)

    def open(self, data: bytes) -> Opened | None:
        """None for noise, and for a message that is signed or encrypted with other keys."""
        engine, model = self._engine(), SnmpUSMSecurityModel()
        try:
            message, _ = decoder.decode(data, asn1Spec=_INCOMING)
            header = message["header"]
            level = _LEVELS.get(header["msgFlags"][0] & 0b11)
            if not level or message["version"] != _VERSION or header["msgSecurityModel"] != _MODEL:
                return None
            if level != OPEN and not self.engine_id:
                return None
            engine_id, name, scope, _, _ = model.process_incoming_message(
                engine, _VERSION, _LARGEST_MESSAGE, message["security"], _MODEL, level, data, message
            )
            if level != OPEN and name != self._name:  # pysnmp checks no signature on a message that names no user
                return None
            most_bytes = max(int(header["msgMaxSize"]), _LEAST_LIMIT)
            return Opened(int(header["msgID"]), level, bytes(engine_id), bytes(scope["pdu"]), most_bytes, model)
        except (PySnmpError, PyAsn1Error, TypeError, ValueError, LookupError, OverflowError):
            return None  # pyasn1 lets the built-in errors out for some damaged messages

    def follow(self, opened: Opened) -> None:
        """Take the controller's engine id, boots and time from this message, and keep to the least limit it gives."""
        if opened.engine_id != self.engine_id:
            self.engine_id, self._settings = opened.engine_id, _settings(self._user, opened.engine_id)
        self._model, self.most_bytes = opened.model, min(self.most_bytes, opened.most_bytes)

    def forget(self) -> None:
        self.engine_id, self.most_bytes = b"", _LARGEST_MESSAGE

    def _generate(self, message_id: int, engine_id: Any, scope: Any) -> bytes:
        message = SNMPv3Message()
        message["msgVersion"] = _VERSION
        for position, value in enumerate((message_id, _LARGEST_MESSAGE, _PRIVATE_AND_REPORTABLE, _MODEL)):
            message["msgGlobalData"][position] = value
        _, data = self._model.generate_request_message(
            self._engine(), _VERSION, message, _LARGEST_MESSAGE, _MODEL, engine_id, self._name, PRIVATE, scope
        )
        return bytes(data)

    def _engine(self) -> Any:
        """The shared engine, with this controller's keys in the user's row until the next call."""
        for cell, value in zip(_row(self._user.name), self._settings, strict=True):
            cell.syntax = value
        return _shared_engine()


@cache
def _shared_engine() -> Any:
    """An engine takes 1.5 MB, which is too much for each controller to have its own."""
    return SnmpEngine()


@cache
def _row(name: str) -> tuple[Any, ...]:
    """Where the engine looks for a user's protocols and keys, whatever the engine id. In the order of `_settings`."""
    engine, anywhere = _shared_engine(), SnmpUSMSecurityModel.wildcard_security_engine_id
    config.add_v3_user(engine, name.encode(), securityEngineId=anywhere)
    (users,) = engine.get_mib_builder().import_symbols("SNMP-USER-BASED-SM-MIB", "usmUserEntry")
    (keys,) = engine.get_mib_builder().import_symbols("PYSNMP-USM-MIB", "pysnmpUsmKeyEntry")
    index = users.getInstIdFromIndices(anywhere, name.encode())
    columns = (users, 5), (users, 8), (keys, 1), (keys, 2)
    return tuple(table.getNode((*table.name, column, *index)) for table, column in columns)


def _settings(user: User, engine_id: bytes) -> tuple[Any, ...]:
    """The two protocols, and the two keys as they are at that engine."""
    auth, privacy = _AUTH[user.auth_protocol], _PRIVACY[user.privacy_protocol]
    if not engine_id:
        return auth, privacy, None, None
    auth_key, privacy_key = _master_keys(user)
    return (
        auth,
        privacy,
        config.AUTH_SERVICES[auth].localize_key(auth_key, OctetString(engine_id)),
        config.PRIV_SERVICES[privacy].localize_key(auth, privacy_key, OctetString(engine_id)),
    )


@lru_cache(maxsize=256)
def _master_keys(user: User) -> tuple[Any, Any]:
    """Each takes a megabyte of hashing."""
    auth, privacy = _AUTH[user.auth_protocol], _PRIVACY[user.privacy_protocol]
    return (
        config.AUTH_SERVICES[auth].hash_passphrase(user.auth_key),
        config.PRIV_SERVICES[privacy].hash_passphrase(auth, user.privacy_key),
    )
