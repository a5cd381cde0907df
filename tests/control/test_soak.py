"""Short soaks. `make bench` runs thirty days; SOAK_SEED picks another seed."""

import os

import pytest

from support import virtual_time
from support.soak import KINDS, LINK_FAULTS, soak

TOWNS = {
    "control": {"rows": 2, "columns": 2, "kinds": KINDS},  # one controller on each protocol
    "approve": {"rows": 1, "columns": 3, "protocols": (), "kinds": [kind for kind in KINDS if kind not in LINK_FAULTS]},
}


@pytest.mark.long
@pytest.mark.parametrize("mode", TOWNS)
def test_days_of_faults_and_requests_harm_no_street(tmp_path, mode):
    seed = int(os.environ.get("SOAK_SEED", "1"))
    found = virtual_time.run(soak(tmp_path, seed, days=1.38, pace=2, mode=mode, poll_s=120, **TOWNS[mode]))
    assert found.violations == [], f"seed {seed}"
    assert set(found.faults) == set(TOWNS[mode]["kinds"])
    assert set(found.requests) == {"release", "rollback", "resume"} | ({"approve"} if mode == "approve" else set())
    assert found.period_starts >= 11
    assert found.calm_hours > 5
