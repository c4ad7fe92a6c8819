"""One HTML page, and its figures as files, for a run or a benchmark. See docs/benchmark.md."""

from rruc_env.report.contents import write_report

__all__ = ["write_report"]
