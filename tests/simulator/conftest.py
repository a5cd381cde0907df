import pytest

from simulator.rig import Rig


@pytest.fixture
def build():
    """Makes rigs, and fails the test if the conflict monitor of any has tripped."""
    rigs = []

    def make(*args, **options):
        rigs.append(Rig(*args, **options))
        return rigs[-1]

    yield make
    for made in rigs:
        for controller in made.controllers.values():
            controller.monitor.check()


@pytest.fixture
def rig(build):
    return build()
