"""The files that the commands leave for the daemon, as events."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from greenband.control.policy.events import Approve, Request, Restore, Resume, RollBack
from greenband.control.policy.groups.offers import Offer
from greenband.control.state_folder import StateFolder


def waiting_requests(folder: StateFolder) -> dict[Path, Request]:
    """In the order in which they are to be taken: a rollback outlasts a resume that came with it."""
    found: dict[Path, Request] = {}
    if folder.read(folder.resume) is not None:
        found[folder.resume] = Resume()
    if (text := folder.read(folder.approve)) is not None:
        found[folder.approve] = Approve(parse_offers(text))
    if (text := folder.read(folder.rollback)) is not None:
        found[folder.rollback] = RollBack(text or None)
    if (text := folder.read(folder.restore)) is not None:
        found[folder.restore] = Restore(text)
    return found


def offers_text(offers: Sequence[Offer]) -> str:
    return TypeAdapter(tuple[Offer, ...]).dump_json(tuple(offers)).decode()


def parse_offers(text: str) -> tuple[Offer, ...]:
    """A file that is damaged approves nothing."""
    try:
        return TypeAdapter(tuple[Offer, ...]).validate_json(text)
    except ValidationError:
        return ()
