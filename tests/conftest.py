import atexit
import os
import shutil
import tempfile

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the suite runs on several processes already

if "PYTEST_XDIST_WORKER" not in os.environ:  # the workers inherit it, and share it
    os.environ["WAKEMARK_CACHE"] = tempfile.mkdtemp(prefix="wakemark-tests-")
    atexit.register(shutil.rmtree, os.environ["WAKEMARK_CACHE"], ignore_errors=True)

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=3000)
settings.load_profile("seeded")
