"""Playing an agent, and the folder that records it. See docs/runs.md."""

from rruc_env.runs.folder import Run, find_runs, read_run
from rruc_env.runs.record import RecordRun

__all__ = ["RecordRun", "Run", "find_runs", "read_run"]
