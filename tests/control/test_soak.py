"""A short soak. `make bench` runs thirty days; SOAK_SEED picks another seed."""

import os

import pytest

from support import virtual_time
from support.soak import KINDS, soak


@pytest.mark.long
def test_days_of_faults_harm_no_street(tmp_path, capsys):
    seed = int(os.environ.get("SOAK_SEED", "1"))
    with capsys.disabled():
        print(f"\nsoak seed {seed}")
    found = virtual_time.run(soak(tmp_path, seed, days=2.4, poll_s=60))
    assert found.violations == [], f"seed {seed}"
    assert set(found.faults) == set(KINDS)
    assert found.period_starts >= 11
    assert found.calm_hours > 5
