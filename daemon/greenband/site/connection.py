"""How a controller is reached."""

import re
from ipaddress import ip_address
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from greenband.timing.fields import Flag, Model
from greenband_drivers.ntcip.driver import SnmpVersion
from greenband_drivers.ntcip.user import NAME_BYTES, AuthProtocol, PrivacyProtocol, User
from greenband_drivers.points import OPTIONAL_ITEMS
from greenband_drivers.switchboard import DROPS, Protocol

SECRETS = {
    "community": "community",
    "write_community": "community",
    "auth_key": "pass phrase",
    "privacy_key": "pass phrase",
}
"""Each has a key that ends in _file and one that ends in _credential."""

_Credential = Annotated[str, Field(pattern=r"^[\w.@-]+$")]
_Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
_STANDARD_PORTS = {"ntcip": 161, "modbus-tcp": 502}
_HOST_NAME = re.compile(r"[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*\.?")


def _host(host: str) -> str:
    """The system would read 192.168.001.010, as front panels show it, in octal, and so reach another controller."""
    try:
        ip_address(host)
    except ValueError:
        if re.fullmatch(r"[0-9.]+", host):
            raise ValueError(f'must be four numbers from 0 to 255, with no zeros in front, not "{host}"') from None
        if not _HOST_NAME.fullmatch(host):
            raise ValueError(f'must be an IP address or a name alone, with any port in port, not "{host}"') from None
    return host


def _user(name: str) -> str:
    if len(name.encode()) not in NAME_BYTES:
        raise ValueError(f"must be a name of 1 to {NAME_BYTES[-1]} bytes")
    return name


def _sources(secret: str) -> set[str]:
    return {f"{secret}_file", f"{secret}_credential"}


class Connection(Model):
    protocol: Protocol = "ntcip"
    host: Annotated[str, AfterValidator(_host)] | None = None
    port: Annotated[int, Field(strict=True, ge=1, le=65535)] | None = None
    device: _Text | None = None
    baud: Annotated[int, Field(strict=True, ge=300, le=921_600)] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    drop: Annotated[int, Field(strict=True, ge=0)] = 1
    timeout_s: Annotated[float, Field(strict=True, ge=0.05, le=30)] = 1.0
    retries: Annotated[int, Field(strict=True, ge=0, le=30)] = 10
    values_per_request: Annotated[int, Field(strict=True, ge=1, le=64)] = 16
    max_request_id: Annotated[int, Field(strict=True, ge=127, lt=2**31)] = 2**31 - 1
    missing_objects: tuple[str, ...] = ()
    community_file: _Text | None = None
    community_credential: _Credential | None = None
    write_community_file: _Text | None = None
    write_community_credential: _Credential | None = None
    snmp_version: SnmpVersion = "1"
    snmp_user: Annotated[str, AfterValidator(_user)] | None = None
    auth_protocol: AuthProtocol = User.auth_protocol
    auth_key_file: _Text | None = None
    auth_key_credential: _Credential | None = None
    privacy_protocol: PrivacyProtocol = User.privacy_protocol
    privacy_key_file: _Text | None = None
    privacy_key_credential: _Credential | None = None
    any_reply_port: Flag = False
    register_map: _Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_secret(cls, data: Any) -> Any:
        for secret in SECRETS:
            if isinstance(data, dict) and secret in data:
                raise ValueError(
                    f"{secret} is a password and has no place here; use {secret}_file or {secret}_credential"
                )
        return data

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        for secret in SECRETS:
            if all(getattr(self, key) for key in _sources(secret)):
                raise ValueError(f"give {secret}_file or {secret}_credential, not both")
        if strangers := set(self.missing_objects) - OPTIONAL_ITEMS:
            known = ", ".join(sorted(OPTIONAL_ITEMS))
            raise ValueError(f'missing_objects: "{min(strangers)}" is not one of the optional objects: {known}')
        return self

    @property
    def is_serial(self) -> bool:
        return self.protocol not in _STANDARD_PORTS

    @property
    def on_device(self) -> bool:
        return self.is_serial and self.device is not None

    @property
    def tcp_or_udp_port(self) -> int:
        return self.port or _STANDARD_PORTS.get(self.protocol, 0)

    @property
    def line(self) -> str:
        """Where the controller is, short of its drop."""
        kind = "UDP" if self.protocol == "ntcip" else "TCP"
        return str(self.device) if self.on_device else f"{self.host} {kind} port {self.tcp_or_udp_port}"

    @property
    def place(self) -> str:
        return self.line if self.protocol == "ntcip" else f"{self.line} drop {self.drop}"

    def check_complete(self) -> None:
        if self.is_serial and not (self.device or (self.host and self.port)):
            raise ValueError(f"{self.protocol} needs a device, or the host and port of a terminal server")
        if not (self.is_serial or self.host):
            raise ValueError(f"{self.protocol} needs a host")
        if (drops := DROPS.get(self.protocol)) and self.drop not in drops:
            raise ValueError(f"drop must be from {drops[0]} to {drops[-1]} for {self.protocol}, not {self.drop}")
        if self.protocol.startswith("ntcip"):
            self._check_user()

    def _check_user(self) -> None:
        if self.snmp_user and "snmp_version" not in self.model_fields_set:
            raise ValueError('snmp_user is used only with snmp_version = "3"; give snmp_version')
        if self.snmp_version != "3":
            return
        if self.is_serial:
            raise ValueError(f'snmp_version must be "1" or "2c" for {self.protocol}')
        if not self.snmp_user:
            raise ValueError("SNMPv3 needs snmp_user")
        for secret in ("auth_key", "privacy_key"):
            if not any(getattr(self, key) for key in _sources(secret)):
                raise ValueError(f"SNMPv3 needs {secret}_file or {secret}_credential")

    def own_keys(self) -> set[str]:
        """Those that [defaults] must not fill in: the keys that it gives, and any that they take the place of."""
        own = set(self.model_fields_set)
        for keys in map(_sources, SECRETS):
            if own & keys:
                own |= keys
        if "host" in own:
            own.add("device")
        return own
