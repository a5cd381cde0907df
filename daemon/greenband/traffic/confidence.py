"""Student's t, for confidence intervals."""

_T_95 = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 5: 2.571, 6: 2.447, 7: 2.365, 8: 2.306, 9: 2.262, 10: 2.228}
_T_95 |= {12: 2.179, 14: 2.145, 19: 2.093, 24: 2.064, 29: 2.045, 49: 2.010, 99: 1.984}
_T_99 = {1: 63.657, 2: 9.925, 3: 5.841, 4: 4.604, 5: 4.032, 6: 3.707, 7: 3.499, 8: 3.355, 9: 3.250, 10: 3.169}
_T_99 |= {12: 3.055, 14: 2.977, 19: 2.861, 24: 2.797, 29: 2.756, 49: 2.680, 99: 2.626}


def t_95(freedom: float) -> float:
    """For one degree of freedom or more. Between entries the lower one serves, which errs on the wide side."""
    return _T_95[max(entry for entry in _T_95 if entry <= freedom)]


def t_99(freedom: float) -> float:
    return _T_99[max(entry for entry in _T_99 if entry <= freedom)]
