import os
from pathlib import Path

# Before numpy loads: the tests already run in parallel.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of reference recordings, which is not part of the repository."""
    folder = Path(os.environ.get("ROVER_DATA", ROOT.parent / "shared")).resolve()
    if not (folder / "real").is_dir():
        pytest.skip(f"no reference recordings in {folder}; set ROVER_DATA")
    return folder
