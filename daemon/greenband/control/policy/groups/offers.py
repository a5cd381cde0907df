"""Plans that have been put to the operator. These are kept in the journal, so their fields are part of that format."""

from collections.abc import Sequence

from greenband.site.briefs import digest_of
from greenband.timing.fields import Model
from greenband.timing.plan import Plan

_MOST_A_GROUP = 48  # a waiting and an approved plan for each of 24 periods


class Offer(Model):
    group: str
    slot: str  # the digest of its period and base patterns
    inputs: str  # the digest of all that it was made for, without which it is never used
    plan: Plan | None  # None for free running, or for base patterns that nothing coordinates
    approved: bool = False
    period: str | None = None

    @property
    def id(self) -> str:
        """Short enough to type."""
        return digest_of(self.group, self.inputs, self.plan and self.plan.timing().settings)[:6]


def filed(offers: Sequence[Offer], new: Offer) -> tuple[Offer, ...]:
    """A slot has one waiting plan and one approved, and an approval takes the place of both."""

    def replaced(old: Offer) -> bool:
        return old.inputs == new.inputs or (old.slot == new.slot and (new.approved or not old.approved))

    others = [offer for offer in offers if offer.group != new.group]
    own = [offer for offer in offers if offer.group == new.group and not replaced(offer)]
    return (*others, *own[1 - _MOST_A_GROUP :], new)
