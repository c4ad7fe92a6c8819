"""The units' rules, from the stored statuses and outputs: limits, ramps, starts, runtimes and downtimes.

The market counts periods down. This pass keeps dates instead: the period from which each thing is allowed.
"""

import numpy as np
from numpy.typing import ArrayLike

from rruc_env.audit.findings import FAILED, OFF, ON, STARTING, STOPPING, TOLERANCE_MW, Findings, near, within
from rruc_env.data.arrays import Bools, Floats, Ints
from rruc_env.runs.folder import Run


def _periods(minutes: Floats) -> Floats:
    return np.ceil(np.round(minutes / 15, 9))


def orders(run: Run) -> Bools:
    """Periods × units: where a start is ordered."""
    committed = np.isin(run.units["status"], (STARTING, ON))
    before = np.vstack([run.start.on | (run.start.start_left > 0), committed[:-1]])
    return (run.units["status"] == STARTING) & ~before


class _History:
    def __init__(self, run: Run, findings: Findings) -> None:
        self._units, self._findings = run.case.units, findings
        units, start = self._units, run.start
        self._rise, self._fall = 15 * units.ramp_up_mw_per_min, 15 * units.ramp_down_mw_per_min
        climb = units.p_min_mw / units.ramp_up_mw_per_min
        self._start_periods = np.maximum(_periods(np.maximum(units.start_minutes, climb)), 1)
        settings = run.about["settings"]  # they name the task only if the environment came from gym.make
        self._may_fail = start.failed | ("env" not in settings or settings.get("operations") is not None)

        self._ramp_to_stop = run.rules.ramp_to_stop

        self._committed, self._p_mw = start.on | (start.start_left > 0), start.p_mw
        self._first, self._row = int(run.periods.index[0]), 0
        self._on_from = 1.0 * start.start_left
        self._may_stop_from = np.where(
            start.on, start.run_left, start.start_left + _periods(units.min_run_minutes)
        )
        self._may_start_from = 1.0 * start.down_left
        self._starts_today = units.max_daily_starts - start.starts_left

    def new_day(self) -> None:
        self._starts_today = np.zeros_like(self._starts_today)

    def step(self, row: int, now: np.ndarray, ordered: Bools) -> None:
        """Check one period's records against the past, and add them to it."""
        units, status = self._units, now["status"]
        self._row = row
        self._check_status(now)
        self._check_request(now)
        self._check_winding_down(now)
        self._check_switches(status, ordered)
        self._on_from = np.where(ordered, row + self._start_periods, self._on_from)
        self._may_stop_from = np.where(
            ordered, self._on_from + _periods(units.min_run_minutes), self._may_stop_from
        )
        self._check_outputs(now)
        rested = row + 1 + _periods(units.min_down_minutes)
        self._may_start_from = np.where(status == STOPPING, rested, self._may_start_from)
        self._starts_today = self._starts_today + ordered
        self._committed, self._p_mw = np.isin(status, (STARTING, ON)), now["p_mw"]

    def _need(self, holds: Bools, rule: str, detail: str, *values: ArrayLike) -> None:
        self._findings.require(holds, self._row, "unit", rule, detail, *values)

    def _check_status(self, now: np.ndarray) -> None:
        status, need, must_run = now["status"], self._need, self._units.must_run
        failed, on = status == FAILED, np.isin(status, (ON, STOPPING))
        need(np.isin(status, (OFF, STARTING, ON, STOPPING, FAILED)), "status", "{} is not a status", status)
        committed = np.isin(status, (STARTING, ON))
        detail = "status {} does not go with commitment {}"
        need(now["commitment"] == committed, "status", detail, status, now["commitment"])
        need(~failed | self._may_fail, "outage", "it is marked failed in a run without outages")
        need(~must_run | failed | (status == ON), "must run", "it is not on")
        starting = self._committed & (self._row < self._on_from)
        arrived = self._committed & ~starting
        need(~on | self._committed | must_run, "start time", "it is on without a start")
        detail = "its start must last to the end of period {:.0f}"
        need(~starting | failed | (status == STARTING), "start time", detail, self._first + self._on_from - 1)
        need(~arrived | failed | on, "status", "it should be on, or stop by way of Pmin")

    def _check_request(self, now: np.ndarray) -> None:
        """The market may overrule a request only to keep a rule."""
        units, row, committed = self._units, self._row, self._committed
        near_minimum = self._p_mw - self._fall <= units.p_min_mw
        may_stop = (row >= np.maximum(self._on_from, self._may_stop_from)) & near_minimum
        may_start = (row >= self._may_start_from) & (self._starts_today < units.max_daily_starts)
        allowed = np.where(now["request"], committed | may_start, ~committed | may_stop)
        excused = ~allowed | units.must_run | (now["status"] == FAILED)
        self._need(
            (now["request"] == now["commitment"]) | excused, "request", "it was overruled without cause"
        )

    def _check_winding_down(self, now: np.ndarray) -> None:
        """With `ramp_to_stop`, a unit that owes no runtime and is asked to stop gives the least it can."""
        units, p = self._units, now["p_mw"]
        free = (self._row >= np.maximum(self._on_from, self._may_stop_from)) & ~units.must_run
        due = self._ramp_to_stop & free & (now["status"] == ON) & (now["request"] == 0)
        ceiling = np.minimum(now["available_mw"], self._p_mw + self._rise)
        least = np.minimum(np.maximum(units.p_min_mw, self._p_mw - self._fall), ceiling)
        self._need(
            ~due | near(p, least), "winding down", "{:.3f} MW, where its ramp leads to {:.3f}", p, least
        )
        if "winding_down" in (now.dtype.names or ()):
            self._need(now["winding_down"] == due, "winding down", "it is stored as {}", now["winding_down"])

    def _check_switches(self, status: Ints, ordered: Bools) -> None:
        units, row, need, stops = self._units, self._row, self._need, status == STOPPING
        detail = "it stops, but may not before period {:.0f}"
        need(
            ~stops | (row >= self._may_stop_from),
            "minimum runtime",
            detail,
            self._first + self._may_stop_from,
        )
        detail = "it stops from {:.3f} MW, more than a ramp of {:g} above Pmin"
        near_minimum = self._p_mw - self._fall <= units.p_min_mw + TOLERANCE_MW
        need(~stops | near_minimum, "ramp", detail, self._p_mw, self._fall)
        detail = "it starts, but may not before period {:.0f}"
        need(
            ~ordered | (row >= self._may_start_from),
            "minimum downtime",
            detail,
            self._first + self._may_start_from,
        )
        detail = "this is start {} of the day, and {} are allowed"
        holds = ~ordered | (self._starts_today < units.max_daily_starts)
        need(holds, "daily starts", detail, self._starts_today + 1, units.max_daily_starts)

    def _check_outputs(self, now: np.ndarray) -> None:
        units, need, status = self._units, self._need, now["status"]
        p, q, available, on = now["p_mw"], now["q_mvar"], now["available_mw"], status == ON
        full = units.p_max_mw * (status != FAILED)
        least = full * (units.profile == "")
        holds = within(available, np.minimum(least, full), np.maximum(least, full))
        need(holds, "availability", "{:.3f} MW is available of {:g}", available, full)

        ramp = np.minimum(self._p_mw - self._fall, available), self._p_mw + self._rise  # a lull overrides it
        detail = "{:.3f} MW after {:.3f}, where its ramps allow {:.3f} to {:.3f}"
        need(~on | within(p, *ramp), "ramp", detail, p, self._p_mw, *ramp)
        limits = np.minimum(np.minimum(units.p_min_mw, available), ramp[1]), available
        need(~on | within(p, *limits), "output limit", "{:.3f} MW, not {:g} to {:g}", p, *limits)
        limits = units.q_min_mvar * on, units.q_max_mvar * on
        need(within(q, *limits), "reactive limit", "{:.3f} MVAr, not {:g} to {:g}", q, *limits)

        to_go = self._on_from - 1 - self._row
        climbing = np.maximum(units.p_min_mw - np.where(to_go > 0, to_go * self._rise, 0), 0)
        due = np.select([status == STARTING, status == STOPPING], [climbing, units.p_min_mw])
        due = np.minimum(due, np.maximum(available, 0))
        need(on | near(p, due), "injection", "{:.3f} MW while not on, where {:.3f} is due", p, due)


def check_rules(run: Run, findings: Findings) -> None:
    history, dates = _History(run, findings), run.times.date
    for row, ordered in enumerate(orders(run)):
        if row and dates[row] > dates[row - 1]:
            history.new_day()
        history.step(row, run.units[row], ordered)
