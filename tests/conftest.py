"""Hypothesis profiles: "quick" is seeded and the default; choose with --hypothesis-profile."""

from hypothesis import HealthCheck, settings

SHARED = {"deadline": None, "suppress_health_check": [HealthCheck.too_slow]}

settings.register_profile("quick", max_examples=40, derandomize=True, database=None, **SHARED)
settings.register_profile("thorough", max_examples=2000, print_blob=True, **SHARED)
settings.load_profile("quick")
