"""The figures by which an episode is judged."""

from collections.abc import Mapping

import pandas as pd

from rruc_env.series import PERIOD_HOURS

PAPER_PERIODS = (97, 384)
"""The paper leaves out its first day."""
LABELS = {
    "total_cost": ("total cost, $", "{:,.0f}"),
    "operating_cost": ("operating cost, $", "{:,.0f}"),
    "feasible_share": ("feasible", "{:.1%}"),
    "secure_share": ("secure", "{:.1%}"),
    "shed_mwh": ("shed, MWh", "{:,.1f}"),
    "starts": ("starts", "{:,.0f}"),
    "overridden": ("overruled", "{:,.0f}"),
    "decision_ms": ("decision, ms", "{:,.1f}"),
    "step_ms": ("step, ms", "{:,.1f}"),
    "fallbacks": ("fallbacks", "{:,.0f}"),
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
                label: form.format(span[name]) for name, (label, form) in LABELS.items()
            }
            for span in spans.values()
        }
    )
