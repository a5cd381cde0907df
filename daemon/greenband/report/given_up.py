"""The bands that a plan narrows or does without, because it aims at the least delay."""

from greenband.timing.plan import Plan
from greenband.timing.problem import RouteKey


def given_up(plan: Plan) -> dict[RouteKey, str]:
    """The words to put beside each."""
    aimed_at_delay = any(stage.name == "delay" or stage.delay_s is not None for stage in plan.stages)
    if not (aimed_at_delay and (plan.delay_gain_percent or 0) > 0):
        return {}
    found = {}
    for key, band in plan.bands().items():
        before_s, after_s = round(band.band_before_s, 1), round(band.band_s, 1)
        if not after_s:
            found[key] = "band given up for less delay" if before_s else "no band: less delay came first"
        elif after_s < before_s:
            found[key] = "narrowed for less delay"
    return found
