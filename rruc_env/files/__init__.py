"""Reading and writing grids, offers and load."""

from rruc_env.files.export import to_pandapower
from rruc_env.files.folder import write_case
from rruc_env.files.load_file import LoadFile
from rruc_env.files.sources import own_series, read_case, read_series

__all__ = ["LoadFile", "own_series", "read_case", "read_series", "to_pandapower", "write_case"]
