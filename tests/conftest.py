from pathlib import Path

import gymnasium as gym
import pytest

from rruc_env import DataWarning


@pytest.fixture(scope="session")
def shared_data():
    """The real data that sits beside the checkout and is not part of it."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def rts_folder(shared_data, tmp_path_factory):
    """RTS-GMLC as its repository has it, with the real-time wind beside the day-ahead one."""
    folder = tmp_path_factory.mktemp("rts")
    for path in (shared_data / "rts_gmlc").rglob("*.csv"):
        link = folder / path.relative_to(shared_data / "rts_gmlc")
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path)
    wind = "REAL_TIME_wind.csv"
    (folder / "timeseries_data_files" / "WIND" / wind).symlink_to(shared_data / "rts_gmlc_real_time" / wind)
    return folder


@pytest.fixture(scope="session")
def rts_env(rts_folder):
    """Copy it before playing."""
    with pytest.warns(DataWarning, match="RTS-GMLC"):
        return gym.make("rruc_env/RTS-v0", case=rts_folder)
