"""Set the synthetic load and weather beside PJM's demand and RTS-GMLC's wind and sun.

python scripts/builders/calibrate_operations.py DATA --plot docs/img/calibration.png

DATA holds the folders load_pjm and rts_gmlc. --fit prints the load constants of operations/weather.py afresh.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from rruc_env.data.series import PERIOD, WINDOW
from rruc_env.files import read_case
from rruc_env.operations import LoadModel, Operations, operate, weather
from rruc_env.operations.paper_week import MARKET_ZONE

RECORD_MW = 160_560
HOUR = pd.Timedelta(hours=1)
Hourly = dict[str, pd.DataFrame]
"""Load, wind and solar: a column per site, stamped at the start of each hour."""


def read_pjm(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    table.index = (pd.DatetimeIndex(table.index) - HOUR).tz_convert(MARKET_ZONE)
    spikes = (table / table.rolling(5, center=True, min_periods=1).median() - 1).abs() > 0.12
    return table.mask(spikes) / RECORD_MW


def measured(data: Path) -> Hourly:
    capacity = pd.read_csv(data / "rts_gmlc/SourceData/gen.csv", index_col=0)["PMax MW"]
    hourly = {"load": read_pjm(data / "load_pjm/pjm_demand_2020_2025.csv").loc["2022":]}
    for name, file in {"wind": "WIND/DAY_AHEAD_wind.csv", "solar": "PV/DAY_AHEAD_pv.csv"}.items():
        mw = pd.read_csv(data / "rts_gmlc/timeseries_data_files" / file).iloc[:, 4:]
        hourly[name] = (mw / capacity[mw.columns]).set_axis(pd.date_range("2020", periods=len(mw), freq=HOUR))
    return hourly


def measured_day_ahead_error(data: Path) -> float:
    """2016 to 2018; later forecasts in this file are stamped an hour early."""
    table = read_pjm(data / "load_pjm/pjm_demand_and_forecast_2016_2020.csv").loc["2016":"2018"]
    return float((table["day_ahead_forecast_mw"] / table["demand_mw"] - 1).abs().mean())


def modelled(years: int) -> tuple[Hourly, pd.DataFrame]:
    """One long episode by the hour, and the mean absolute error of its forecasts by lead in hours."""
    _, source = operate(read_case("ornl100"), None, Operations(load=LoadModel(peak=1)), None)
    periods = years * 365 * 96
    episode = source.draw(np.random.default_rng(0), pd.Timestamp("2026-01-01"), periods)
    # Columns: the system load, three datacenters, three wind regions, the sun.
    actual = np.array([np.concatenate(episode.actual(period)) for period in range(periods)])
    table = pd.DataFrame(actual, pd.date_range(episode.start, periods=periods, freq=PERIOD))
    table = table.resample(HOUR).mean()
    standard_time = table.tz_convert("Etc/GMT+5")
    issued = range(0, periods - WINDOW, 101)
    truth = np.array([actual[period : period + WINDOW] for period in issued])
    error = np.abs(np.array([np.hstack(episode.forecast(period)) for period in issued]) - truth)
    by_lead = {"load": error[..., 0] / truth[..., 0], "wind": error[..., 4], "solar": error[..., 7]}
    return (
        {"load": table[[0]], "wind": standard_time[[4, 5, 6]], "solar": standard_time[[7]]},
        pd.DataFrame({name: e.mean(axis=0) for name, e in by_lead.items()}, np.arange(1, WINDOW + 1) / 4),
    )


def statistics(sites: pd.DataFrame) -> dict[str, float]:
    """Each is worked out per site and then averaged."""
    days = sites.resample("D")
    per_site = {
        "mean": sites.mean(),
        "standard deviation": sites.std(),
        "1st percentile": sites.quantile(0.01),
        "99th percentile": sites.quantile(0.99),
        "daily range": (days.max() - days.min()).mean(),
        "hourly change": sites.diff().abs().mean(),
        "correlation of one day with the next": days.mean().corrwith(days.mean().shift()),
    }
    return {name: float(values.mean()) for name, values in per_site.items()}


def comparison(real: Hourly, model: Hourly) -> pd.DataFrame:
    sides = {"data": real, "model": model}
    return pd.DataFrame({(name, side): statistics(sides[side][name]) for name in real for side in sides})


def fit_load(load: pd.DataFrame) -> dict[str, np.ndarray]:
    """Least squares on the log of the load, then on the size of what is left."""
    clock = weather.Clock.of(load.index[0], 4 * len(load))
    known = load.iloc[:, 0].notna().to_numpy().repeat(4)
    day, year = weather.harmonics(clock.day[known], 3), weather.harmonics(clock.year[known], 2)
    terms = np.column_stack(
        [(day[:, :, None] * year[:, None, :]).reshape(len(day), -1), clock.weekend[known]]
    )
    target = np.log(load.iloc[:, 0].to_numpy().repeat(4)[known])
    fit = np.linalg.lstsq(terms, target)[0]
    spread = np.linalg.lstsq(year, np.abs(target - terms @ fit) * np.sqrt(np.pi / 2))[0]
    return {"LOAD_CLIMATE": fit[:-1].reshape(7, 5), "LOAD_WEEKEND": fit[-1], "LOAD_ANOMALY_SD": spread}


def plot(real: Hourly, model: Hourly, by_lead: pd.DataFrame, day_ahead: float, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(3, 4, figsize=(13, 7.5), layout="constrained")
    labels = {"load": "Load / PJM's record", "wind": "Wind / capacity", "solar": "Solar / capacity"}
    for row, (name, label) in zip(axes, labels.items(), strict=True):
        for side, sites, color in (("data", real[name], "black"), ("model", model[name], "tab:orange")):
            mean, times = sites.mean(axis=1), pd.DatetimeIndex(sites.index)
            row[0].plot(mean.groupby(times.month).mean(), color=color, label=side)
            for season, months, style in (("Jun–Aug", [6, 7, 8], "-"), ("Dec–Feb", [12, 1, 2], "--")):
                inside = times.month.isin(months)
                by_hour = mean[inside].groupby(times.hour[inside] + 0.5).mean()
                row[1].plot(by_hour, style, color=color, label=season if side == "data" else None)
            shares = np.linspace(0, 1, 201)
            row[2].plot(100 * shares, np.nanquantile(sites, 1 - shares), color=color)
        row[3].plot(100 * by_lead[name], color="tab:orange")
        row[0].set(ylabel=label, ylim=(0, None), xticks=range(1, 13))
        row[3].set(ylabel="% of load" if name == "load" else "% of capacity", ylim=(0, None))
    axes[0, 3].plot(24, 100 * day_ahead, "o", color="black", label="PJM's day-ahead forecast")
    titles = ["Mean by month", "Mean by hour", "Duration curve", "Mean absolute forecast error"]
    units = ["Month", "Hour of the day", "% of hours above", "Hours ahead"]
    for column, title, unit in zip(axes.T, titles, units, strict=True):
        column[0].set_title(title)
        column[-1].set_xlabel(unit)
    for column in (0, 1, 3):
        axes[0, column].legend(frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--years", type=int, default=12, help="of the model")
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--fit", action="store_true")
    args = parser.parse_args()
    real = measured(args.data)
    if args.fit:
        for name, values in fit_load(real["load"]).items():
            print(name, "=", values.round(3).tolist())
        return
    model, by_lead = modelled(args.years)
    day_ahead = measured_day_ahead_error(args.data)
    print(comparison(real, model).round(3).to_string())
    print(f"\nMean absolute forecast error by hours ahead (PJM's day ahead: {day_ahead:.4f})")
    print(by_lead.loc[[0.25, 1, 4, 24, 72]].round(4).to_string())
    if args.plot:
        plot(real, model, by_lead, day_ahead, args.plot)


if __name__ == "__main__":
    main()
