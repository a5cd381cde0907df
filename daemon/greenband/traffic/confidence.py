"""Student's t, for 95% confidence intervals."""

_T_95 = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 5: 2.571, 6: 2.447, 7: 2.365, 8: 2.306, 9: 2.262, 10: 2.228}
_T_95 |= {12: 2.179, 14: 2.145, 19: 2.093, 24: 2.064, 29: 2.045, 49: 2.010, 99: 1.984}


def t_95(freedom: float) -> float:
    """For one degree of freedom or more. Between entries the lower one serves, which errs on the wide side."""
    return _T_95[max(entry for entry in _T_95 if entry <= freedom)]
