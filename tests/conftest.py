import gc

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector the modules and the tests themselves, which live to the end anyway."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
