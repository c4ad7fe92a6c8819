"""The figures by which an episode is judged."""

from collections.abc import Callable, Mapping

import pandas as pd

from rruc_env.data.series import PERIOD_HOURS

PAPER_PERIODS = (97, 384)
"""The paper leaves out its first day."""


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


def summarise(periods: pd.DataFrame) -> dict[str, float]:
    """Sums and shares over all the given periods; the two times are medians."""
    return {
        "periods": len(periods),
        **{name: float(periods[name].sum()) for name in ("total_cost", "operating_cost", "paper_cost")},
        "feasible_share": float(periods["feasible"].mean()),
        "secure_share": float(periods["secure"].mean()),
        "shed_mwh": float(periods["shed_mw"].sum()) * PERIOD_HOURS,
        "starts": int(periods["starts"].sum()),
        "overridden": int(periods["overridden"].sum()),
        "decision_ms": 1000 * float(periods["decision_seconds"].median()),
        "step_ms": 1000 * float(periods["step_seconds"].median()),
        "fallbacks": int(periods["fallbacks"].sum() + periods["agent_fallbacks"].sum()),
    }


def summaries(periods: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Over "all" periods, and over as many of the "paper"'s as were played."""
    spans = {"all": periods, "paper": periods.loc[slice(*PAPER_PERIODS)]}
    return {
        name: {"first_period": int(span.index[0]), "last_period": int(span.index[-1])} | summarise(span)
        for name, span in spans.items()
        if len(span)
    }


def summary_table(spans: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            f"periods {span['first_period']}-{span['last_period']}": {
                label: form(span[name]) for name, (label, form) in LABELS.items()
            }
            for span in spans.values()
        }
    )
