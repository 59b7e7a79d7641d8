import os
from pathlib import Path

from hypothesis import HealthCheck, settings

# Tests run side by side, share compiled kernels, and leave the user's own cache alone.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("DOIPELITI_CACHE", str(Path(__file__).parents[1] / ".pytest_cache/doipeliti"))

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
