"""Reading a site, with the secrets and register maps that it refers to."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from greenband.files.documents import parse_toml, validate
from greenband.files.errors import InputError
from greenband.files.problems import read_problem
from greenband.files.text import read_text
from greenband.site.controllers import SiteSignal
from greenband.site.imported import ReadProblem, with_problems
from greenband.site.model import Site
from greenband.site.overrides import Override, parse_overrides
from greenband.site.periods import Period
from greenband.site.secrets import Secrets
from greenband_drivers.modbus.registers import RegisterMap
from greenband_drivers.ntcip.driver import Dialect
from greenband_drivers.ntcip.user import User
from greenband_drivers.points import Item
from greenband_drivers.switchboard import Address


@dataclass(frozen=True)
class Config:
    path: Path
    site: Site
    addresses: Mapping[str, Address]

    @property
    def overrides_path(self) -> Path:
        return overrides_beside(self.path)


def overrides_beside(site_path: Path) -> Path:
    return site_path.with_name("overrides.toml")


def overrides_text(path: Path) -> str:
    """A site need not have an overrides file."""
    return read_text(path) if os.path.lexists(path) else ""


def read_site(path: Path) -> Site:
    return parse_site(read_text(path), path)


def parse_site(text: str, path: Path, read: ReadProblem = read_problem) -> Site:
    """For a site that stands, or will stand, at this path. `read` can supply problem files that are not yet saved."""
    site = validate(Site, with_problems(parse_toml(text, path), path, read), path)
    periods = tuple(_with_volumes(period, site, path, read) for period in site.periods)
    return site.model_copy(update={"periods": periods})


def _with_volumes(period: Period, site: Site, site_path: Path, read: ReadProblem) -> Period:
    """The period with the volumes of the problem file that it names, under any that it gives itself."""
    if period.volumes_from is None:
        return period
    place = f'period "{period.id}": volumes_from'
    try:
        counts = {approach.id: approach for approach in read(site_path.parent / period.volumes_from).approaches}
    except InputError as error:
        raise InputError(site_path, f"{place}: {error}") from None
    volumes_vph = {
        approach.id: dict.fromkeys((turn.id for turn in approach.turns), 0.0)
        | {turn.id: turn.volume_vph for turn in counts[approach.id].turns}
        | period.volumes_vph.get(approach.id, {})
        for approach in site.approaches_in(period)
        if approach.id in counts
    }
    if not volumes_vph:
        raise InputError(site_path, f"{place}: {period.volumes_from} has none of this site's approaches")
    return period.model_copy(update={"volumes_vph": period.volumes_vph | volumes_vph})


def read_overrides(site_path: Path, site: Site) -> tuple[Override, ...]:
    path = overrides_beside(site_path)
    return parse_overrides(overrides_text(path), path, site)


def load_config(path: Path, credentials_needed: bool = True) -> Config:
    """Without `credentials_needed`, systemd credentials are looked up only where systemd has provided them."""
    return config_of(read_site(path), path, credentials_needed)


def config_of(site: Site, path: Path, credentials_needed: bool = True) -> Config:
    """For a site that stands, or will stand, at this path."""

    @cache
    def register_map(name: str) -> RegisterMap:
        file = path.parent / name
        return validate(RegisterMap, parse_toml(read_text(file), file), file)

    addresses = {}
    for signal in site.signals.values():
        is_modbus = signal.protocol.startswith("modbus")
        try:
            dialect = _dialect(signal, Secrets(signal, path.parent, credentials_needed))
        except InputError as error:
            raise InputError(path, f'signal "{signal.id}": {error}') from None
        addresses[signal.id] = Address(
            protocol=signal.protocol,
            host=signal.host or "",
            port=signal.tcp_or_udp_port,
            device=str(signal.device) if signal.on_device else "",
            baud=signal.baud,
            parity=signal.parity,
            stop_bits=signal.stop_bits,
            drop=signal.drop,
            timeout_s=signal.timeout_s,
            retries=signal.retries,
            dialect=dialect,
            register_map=register_map(signal.register_map) if is_modbus and signal.register_map else None,
            any_reply_port=signal.any_reply_port,
        )
    return Config(path, site, addresses)


def _dialect(signal: SiteSignal, secrets: Secrets) -> Dialect:
    """Only the secrets that the signal's protocol and version use are read."""
    missing = frozenset(map(Item, signal.missing_objects))
    dialect = Dialect(Dialect.community, signal.values_per_request, signal.max_request_id, missing)
    if signal.protocol.startswith("modbus"):
        return dialect
    if signal.snmp_version == "3":
        keys = secrets.read("auth_key") or b"", secrets.read("privacy_key") or b""
        user = User(signal.snmp_user or "", *keys, signal.auth_protocol, signal.privacy_protocol)
        return replace(dialect, version="3", user=user)
    reads, writes = secrets.read("community") or Dialect.community, secrets.read("write_community")
    return replace(dialect, version=signal.snmp_version, community=reads, write_community=writes)
