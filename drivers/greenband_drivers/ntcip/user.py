"""Who Greenband is to a controller that speaks SNMPv3."""

from dataclasses import dataclass, field
from typing import Literal

AuthProtocol = Literal["sha-1", "sha-224", "sha-256", "sha-384", "sha-512"]
PrivacyProtocol = Literal["aes-128", "aes-256", "aes-256-cisco"]

NAME_BYTES = range(1, 33)
SHORTEST_KEY = 8  # RFC 3414, 11.2


@dataclass(frozen=True)
class User:
    """The keys are pass phrases, as they are typed into the controller."""

    name: str
    auth_key: bytes = field(repr=False)
    privacy_key: bytes = field(repr=False)
    auth_protocol: AuthProtocol = "sha-256"
    privacy_protocol: PrivacyProtocol = "aes-128"
