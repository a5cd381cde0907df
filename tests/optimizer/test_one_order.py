"""One order of phases all day."""

import pytest

from greenband.optimizer.one_order import PeriodPlan, one_order, with_orders
from greenband.timing.bands import Setting, Timing
from greenband.timing.plan import make_plan
from support.networks import network, problem_of, signal, street, with_traffic

LEADING, LAGGING = (((1, 2), (4,)), ((5, 6), (8,))), (((2, 1), (4,)), ((5, 6), (8,)))


def period(rings, offset_s, hours, **more):
    """A's offset is pinned, so turning its left round moves the through green by 15 s."""
    first = signal("A", 45, 80, lefts_s=(15, 15, 0, 0)) | {"swappable": [[1, 2]], "pinned_offset_s": 0} | more
    first |= {"coordinated_phases": [6]}
    data = network([first, signal("B", 30, 80)], [street("Main", "AB", [100], phases=(2,))], 80)
    problem = problem_of(with_traffic(data, (500, 0)))
    timing = Timing({"A": Setting(0, rings), "B": Setting(offset_s, problem.signals[1].rings)})
    return PeriodPlan(problem, make_plan(problem, timing, "auto"), hours)


@pytest.mark.parametrize(("hours", "order"), [((10, 1), (1, 2)), ((1, 10), (2, 1))])
def test_where_the_periods_disagree_the_one_with_more_to_lose_has_its_way(hours, order):
    day = [period(LEADING, 13, hours[0]), period(LAGGING, 78, hours[1])]
    orders = one_order(day, "AB")
    assert orders == {"A": [order]}
    assert {with_orders(each.problem, orders).signals[0].pinned_rings[0][0] for each in day} == {order}
    assert one_order(day, "B") == {}


def test_a_period_that_cannot_swap_decides_however_short_it_is():
    assert one_order([period(LEADING, 13, 0, swappable=[]), period(LAGGING, 78, 100)], "A") == {"A": [(1, 2)]}
