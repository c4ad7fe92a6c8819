"""What both kinds of rendering show."""

from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from rruc_env.data.arrays import EMPTY, Floats, Ints
from rruc_env.data.case import Case
from rruc_env.market.dispatch import Dispatch
from rruc_env.market.fleet import FleetState, Status


class Shown(Protocol):
    """The parts of the environment that are drawn."""

    case: Case
    state: FleetState
    last: Dispatch
    period: int | None
    periods: int

    @property
    def time(self) -> pd.Timestamp: ...


class Scene(NamedTuple):
    case: Case
    dispatch: Dispatch
    status: Ints
    """Per unit, a `Status`."""
    loading: Floats
    """Per branch, as a share of its limit."""
    title: str
    balance: str
    storage_level: Floats = EMPTY
    """Per battery, from 0 to 1."""

    @classmethod
    def of(cls, env: Shown) -> Self:
        case, state, last = env.case, env.state, env.last
        status = np.select(
            [state.failed, state.on, state.committed, state.p_mw != 0],
            [Status.FAILED, Status.ON, Status.STARTING, Status.STOPPING],
            Status.OFF,
        )
        title = f"{case.name}, {env.time:%a %Y-%m-%d %H:%M}, {env.period} of {env.periods} periods played"
        shed, surplus = (np.maximum(sign * last.slack_p_mw, 0).sum() for sign in (1, -1))
        balance = f"output {last.p_mw.sum():,.0f} MW, shed {shed:,.1f} MW, surplus {surplus:,.1f} MW"
        if len(case.storage):
            net = round(last.storage_p_mw.sum())
            balance += f"; batteries {'take' if net < 0 else 'give'} {abs(net):,} MW"
            balance += f" and hold {state.stored_mwh.sum():,.0f} MWh"
        balance += "" if last.solved else ", no power flow found"
        loading, level = last.flow_mva / case.branches.rate_mva, state.stored_mwh / case.storage.energy_mwh
        return cls(case, last, status, loading, title, balance, level)
