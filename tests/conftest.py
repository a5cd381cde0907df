import gc

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The long tests go first, so that a run does not end with one core waiting for another."""
    items.sort(key=lambda item: item.get_closest_marker("long") is None)


def pytest_collection_finish():
    """Spare the garbage collector the modules and the tests themselves, which live to the end anyway."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
