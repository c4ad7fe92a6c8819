from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The real data that sits beside the checkout and is not part of it."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared/data is absent")
    return folder
