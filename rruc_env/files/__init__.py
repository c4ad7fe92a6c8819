"""Reading and writing grids, offers and load."""

from rruc_env.files.folder import write_case
from rruc_env.files.sources import own_series, read_case

__all__ = ["own_series", "read_case", "write_case"]
