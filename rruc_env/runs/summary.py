"""The figures by which an episode is judged."""

from collections.abc import Callable, Mapping
from typing import TypedDict, cast

import pandas as pd

from rruc_env.data.series import PERIOD_HOURS

PAPER_PERIODS = (97, 384)
"""The paper leaves out its first day."""


class Summary(TypedDict):
    """Sums and shares over some periods; the two times are medians."""

    periods: int
    total_cost: float
    operating_cost: float
    paper_cost: float
    feasible_share: float
    secure_share: float
    shed_mwh: float
    starts: int
    overridden: int
    decision_ms: float
    step_ms: float
    fallbacks: int


class Span(Summary):
    """A summary, and which periods it covers."""

    first_period: int
    last_period: int


def share_text(share: float) -> str:
    """Only the whole is 100%: rounding must not hide a rare violation."""
    return f"{share if share == 1 else min(share, 0.999):.1%}"


LABELS: dict[str, tuple[str, Callable[[float], str]]] = {
    "total_cost": ("total cost, $", "{:,.0f}".format),
    "operating_cost": ("operating cost, $", "{:,.0f}".format),
    "feasible_share": ("feasible", share_text),
    "secure_share": ("secure", share_text),
    "shed_mwh": ("shed, MWh", "{:,.1f}".format),
    "starts": ("starts", "{:,.0f}".format),
    "overridden": ("overruled", "{:,.0f}".format),
    "decision_ms": ("decision, ms", "{:,.1f}".format),
    "step_ms": ("step, ms", "{:,.1f}".format),
    "fallbacks": ("fallbacks", "{:,.0f}".format),
}


def summarise(periods: pd.DataFrame) -> Summary:
    """Of these rows of a run's `periods`."""
    return {
        "periods": len(periods),
        "total_cost": float(periods["total_cost"].sum()),
        "operating_cost": float(periods["operating_cost"].sum()),
        "paper_cost": float(periods["paper_cost"].sum()),
        "feasible_share": float(periods["feasible"].mean()),
        "secure_share": float(periods["secure"].mean()),
        "shed_mwh": float(periods["shed_mw"].sum()) * PERIOD_HOURS,
        "starts": int(periods["starts"].sum()),
        "overridden": int(periods["overridden"].sum()),
        "decision_ms": 1000 * float(periods["decision_seconds"].median()),
        "step_ms": 1000 * float(periods["step_seconds"].median()),
        "fallbacks": int(periods["fallbacks"].sum() + periods["agent_fallbacks"].sum()),
    }


def summaries(periods: pd.DataFrame) -> dict[str, Span]:
    """Over "all" periods, and over as many of the "paper"'s as were played."""
    spans = {"all": periods, "paper": periods.loc[slice(*PAPER_PERIODS)]}
    return {
        name: {"first_period": int(span.index[0]), "last_period": int(span.index[-1]), **summarise(span)}
        for name, span in spans.items()
        if len(span)
    }


def summary_table(spans: Mapping[str, Span]) -> pd.DataFrame:
    """As text, with a column for each span."""
    return pd.DataFrame(
        {
            f"periods {span['first_period']}-{span['last_period']}": {
                label: form(cast(Mapping[str, float], span)[name]) for name, (label, form) in LABELS.items()
            }
            for span in spans.values()
        }
    )
