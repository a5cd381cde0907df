"""How a controller is reached."""

import re
from ipaddress import ip_address
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from greenband.timing.fields import Model
from greenband_drivers.points import OPTIONAL_ITEMS
from greenband_drivers.switchboard import DROPS, Protocol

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
    community_credential: Annotated[str, Field(pattern=r"^[\w.@-]+$")] | None = None
    register_map: _Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_secret(cls, data: Any) -> Any:
        if isinstance(data, dict) and "community" in data:
            raise ValueError(
                "community is a password and has no place here; use community_file or community_credential"
            )
        return data

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.community_file and self.community_credential:
            raise ValueError("give community_file or community_credential, not both")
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

    def own_keys(self) -> set[str]:
        """Those that [defaults] must not fill in: the keys that it gives, and any that they take the place of."""
        own = set(self.model_fields_set)
        if own & {"community_file", "community_credential"}:
            own |= {"community_file", "community_credential"}
        if "host" in own:
            own.add("device")
        return own
