import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets. Reference answers are in `reference`, beside it."""
    folder = os.environ.get("TILTCAST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set TILTCAST_DATA to the folder of real data sets to run this")
    return Path(folder).resolve()
