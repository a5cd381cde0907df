"""What each make holds for a pattern outside NTCIP, so that a spare is not a whole copy until someone matches it.

This is drawn from the makers' documents, and from no device.
"""

_BY_HAND = {
    ("econolite",): (
        "the timing plan, which sets the clearance and pedestrian times; the action plan; special function outputs; "
        "the force-off and maximum selections; ring displacement, actuated coordination and permissives; split demand; "
        "the crossing artery pattern; and the transit priority splits, which go by the split table's number. "
        "Its system source must also be SYS, or it stores commands without obeying them"
    ),
    ("naztec", "trafficware", "cubic"): (
        "the offset reference, at the beginning or the end of green; the alternate phase time, option and detector "
        "tables, which set the clearance times; ring lag offsets; and the bus inhibits"
    ),
}
_UNKNOWN = (
    "every setting on the pattern's own screens other than its cycle, offset, sequence and splits, since Greenband has "
    "no list for this make. Look most of all for one that selects other clearance times, or an offset reference"
)


def to_match_by_hand(make: str) -> str:
    """The settings in which each spare must agree with the base patterns that it will copy."""
    return next((text for names, text in _BY_HAND.items() if any(name in make.lower() for name in names)), _UNKNOWN)
