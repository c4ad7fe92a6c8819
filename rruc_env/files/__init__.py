"""Reading and writing grids, offers and load."""

from rruc_env.files.grids.export import to_pandapower
from rruc_env.files.grids.folder import write_case
from rruc_env.files.grids.sources import CaseSource, LoadSource, own_series, read_case, read_series
from rruc_env.files.load.options import LoadFile

__all__ = [
    "CaseSource",
    "LoadFile",
    "LoadSource",
    "own_series",
    "read_case",
    "read_series",
    "to_pandapower",
    "write_case",
]
