"""Reading a site, with the secrets and register maps that it refers to."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from greenband.files.documents import parse_toml, validate
from greenband.files.errors import InputError
from greenband.files.problems import read_problem
from greenband.files.text import read_text
from greenband.site.controllers import SiteSignal
from greenband.site.model import Site
from greenband.site.overrides import Override, parse_overrides
from greenband.site.periods import Period
from greenband_drivers.modbus.registers import RegisterMap
from greenband_drivers.ntcip.driver import Dialect
from greenband_drivers.points import Item
from greenband_drivers.switchboard import Address

_LONGEST_COMMUNITY = 255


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
    site = validate(Site, parse_toml(read_text(path), path), path)
    return site.model_copy(update={"periods": tuple(_with_volumes(period, site, path) for period in site.periods)})


def _with_volumes(period: Period, site: Site, site_path: Path) -> Period:
    """The period with the volumes of the problem file that it names, under any that it gives itself."""
    if period.volumes_from is None:
        return period
    place = f'period "{period.id}": volumes_from'
    try:
        counts = {approach.id: approach for approach in read_problem(site_path.parent / period.volumes_from).approaches}
    except InputError as error:
        raise InputError(site_path, f"{place}: {error}") from None
    volumes_vph = {
        approach.id: dict.fromkeys((turn.id for turn in approach.turns), 0.0)
        | {turn.id: turn.volume_vph for turn in counts[approach.id].turns}
        | period.volumes_vph.get(approach.id, {})
        for approach in site.approaches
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
    site = read_site(path)

    @cache
    def register_map(name: str) -> RegisterMap:
        file = path.parent / name
        return validate(RegisterMap, parse_toml(read_text(file), file), file)

    addresses = {}
    for signal in site.signals.values():
        is_modbus = signal.protocol.startswith("modbus")
        try:
            community = Dialect.community if is_modbus else _community(signal, path, credentials_needed)
        except InputError as error:
            raise InputError(path, f'signal "{signal.id}": {error}') from None
        missing = frozenset(map(Item, signal.missing_objects))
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
            dialect=Dialect(community, signal.values_per_request, signal.max_request_id, missing),
            register_map=register_map(signal.register_map) if is_modbus and signal.register_map else None,
        )
    return Config(path, site, addresses)


def _community(signal: SiteSignal, site_path: Path, credentials_needed: bool) -> bytes:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if signal.community_file:
        key, file = "community_file", site_path.parent / signal.community_file
    elif signal.community_credential and folder:
        key, file = "community_credential", Path(folder) / signal.community_credential
    elif signal.community_credential and credentials_needed:
        raise InputError("community_credential", "CREDENTIALS_DIRECTORY is not set; set it to the folder of secrets")
    else:
        return Dialect.community
    try:
        community = read_text(file).strip().encode()
    except InputError as error:
        raise InputError(key, str(error)) from None
    if not 0 < len(community) <= _LONGEST_COMMUNITY or b"\n" in community:
        raise InputError(key, f"{file} must hold the community on one line, and nothing else")
    return community
