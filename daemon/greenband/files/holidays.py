"""Public holidays, for the site's calendar and for the commands that must not take one for a weekday."""

from collections.abc import Callable
from datetime import date

HolidayOn = Callable[[date], str | None]
"""Gives the name of the holiday that a day is, or None."""


def no_holidays(day: date) -> None:
    return None


def public_holidays(country: str, subdivision: str | None = None) -> HolidayOn:
    """The holidays of a country, with those of one of its states if that is given. Raises ValueError."""
    import holidays  # large, and many sites do without it

    try:
        return holidays.country_holidays(country, subdivision).get
    except NotImplementedError:
        place = " ".join(filter(None, (country, subdivision)))
        raise ValueError(f'no holidays are known for "{place}"; use ISO codes, such as "US" and "AZ"') from None


def parse_holidays(text: str) -> HolidayOn:
    """From `US` or `US-AZ`. Raises ValueError."""
    country, _, subdivision = text.strip().upper().partition("-")
    try:
        return public_holidays(country, subdivision or None)
    except ValueError:
        raise ValueError(f'no holidays are known for "{text}"; give an ISO code, such as US, CA or US-AZ') from None
