import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which are not part of the project."""
    folder = Path(os.environ.get("LIE_OBSERVERS_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = f"no recordings in {folder}: set LIE_OBSERVERS_DATA"
        if os.environ.get("LIE_OBSERVERS_REQUIRE_DATA") == "1":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
