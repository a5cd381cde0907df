"""Student's t, for confidence intervals."""

_T_95 = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 5: 2.571, 6: 2.447, 7: 2.365, 8: 2.306, 9: 2.262, 10: 2.228}
_T_95 |= {12: 2.179, 14: 2.145, 19: 2.093, 24: 2.064, 29: 2.045, 49: 2.010, 99: 1.984}
_T_99 = {1: 63.657, 2: 9.925, 3: 5.841, 4: 4.604, 5: 4.032, 6: 3.707, 7: 3.499, 8: 3.355, 9: 3.250, 10: 3.169}
_T_99 |= {12: 3.055, 14: 2.977, 19: 2.861, 24: 2.797, 29: 2.756, 49: 2.680, 99: 2.626}
_T_999 = {1: 636.62, 2: 31.599, 3: 12.924, 4: 8.61, 5: 6.869, 6: 5.959, 7: 5.408, 8: 5.041, 9: 4.781, 10: 4.587}
_T_999 |= {12: 4.318, 14: 4.140, 19: 3.883, 24: 3.745, 29: 3.659, 49: 3.500, 99: 3.392}


def t_95(freedom: float) -> float:
    """For one degree of freedom or more. Between entries the lower one serves, which errs on the wide side."""
    return _T_95[max(entry for entry in _T_95 if entry <= freedom)]


def t_99(freedom: float) -> float:
    return _T_99[max(entry for entry in _T_99 if entry <= freedom)]


def t_999(freedom: float) -> float:
    return _T_999[max(entry for entry in _T_999 if entry <= freedom)]
