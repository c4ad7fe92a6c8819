"""TensorBoard curves, written with TensorBoard's own record format and neither torch nor TensorFlow."""

import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import cast

from rruc_env.runs.rows import COST_PARTS, VIOLATIONS, Records
from rruc_env.runs.summary import Summary

LOG_FILES = "events.out.tfevents.*.rruc"
MOST_AREAS = 12
"""A grid of 20,000 buses has 600 areas, which would bury every other curve."""
TAGS = {
    **{f"cost/{name.removesuffix('_cost')}": name for name in ("total_cost", "operating_cost", "paper_cost")},
    **{f"cost_by_part/{name.removesuffix('_cost')}": name for name in COST_PARTS},
    **{f"violation/{name}": name for name in (*VIOLATIONS, "outage_shortfall_mw", "outage_shortfall_mvar")},
    **{f"storage/{name}": name for name in ("charge_mw", "discharge_mw", "stored_mwh")},
    **{f"market/{name}": name for name in ("feasible", "secure", "load_mw", "worst_line_loading")},
    **{f"units/{name}": name for name in ("committed_mw", "starts", "stops", "overridden")},
    **{f"solve/{name}": name for name in ("decision_seconds", "step_seconds", "fallbacks")},
    **{f"agent/{name}": name for name in ("relaxation_gap", "attempts")},
}


class EventLog:
    """One TensorBoard run. Steps count periods, and go on from one episode to the next."""

    def __init__(self, folder: Path) -> None:
        from tensorboard.compat.proto.event_pb2 import Event, SessionLog
        from tensorboard.summary.writer.record_writer import RecordWriter

        folder.mkdir(parents=True, exist_ok=True)
        self._event, self.step = Event, 0
        self._writer = RecordWriter((folder / LOG_FILES.replace("*", str(time.time_ns()))).open("xb"))
        self._writer.write(Event(wall_time=time.time(), file_version="brain.Event:2").SerializeToString())
        # From the second start that it meets, a running TensorBoard drops the curves that it has read.
        start = Event(wall_time=time.time(), session_log=SessionLog(status=SessionLog.START))
        for _ in range(2):
            self._writer.write(start.SerializeToString())

    def add_period(
        self, scalars: Mapping[str, float | str], area_names: Sequence[str], areas: Records
    ) -> None:
        self.step += 1
        committed = zip(area_names[:MOST_AREAS], areas["committed_mw"], strict=False)
        by_area = {f"committed_mw/{name}": value for name, value in committed}
        self.add_scalars({tag: float(scalars.get(name, math.nan)) for tag, name in TAGS.items()} | by_area)

    def add_episode(self, summary: Summary) -> None:
        self.add_scalars({f"episode/{name}": cast(float, value) for name, value in summary.items()})

    def close(self) -> None:
        self._writer.close()

    def add_scalars(self, values: Mapping[str, float]) -> None:
        """By tag, at the present step."""
        event = self._event(wall_time=time.time(), step=self.step)
        for tag, value in values.items():
            if math.isfinite(value):
                event.summary.value.add(tag=tag, simple_value=float(value))
        self._writer.write(event.SerializeToString())
        self._writer.flush()
