"""Every way of writing the same load must give the same series."""

import warnings

import numpy as np
import pandas as pd
import pytest

from rruc_env.data.errors import DataWarning, InputError
from rruc_env.data.series import PERIOD
from rruc_env.files import LoadFile, read_case, read_series
from rruc_env.files.tables import sheet, text

pytestmark = pytest.mark.filterwarnings("ignore::rruc_env.data.errors.DataWarning")
EASTERN = "America/New_York"
HOUR = pd.Timedelta(hours=1)
SEASONS = {"spring": "2025-03-07", "autumn": "2025-10-30"}


@pytest.fixture(scope="module")
def case():
    return read_case("ornl100")


def hourly(first="2025-06-17", zone=EASTERN, days=8):
    begins = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=days), freq="h", tz=zone)[:-1]
    hours = np.arange(len(begins))
    return pd.Series(np.round(3000.25 + 600 * np.sin(hours * np.pi / 12) + 2 * hours, 2), begins)


def total_mw(series):
    index = pd.date_range(series.start, periods=len(series), freq=PERIOD)
    return pd.Series(series.values.load @ series.layout.channel_mw, index)


def read(tmp_path, case, content, **options):
    path = tmp_path / "load.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_series(LoadFile(path, **{"scale": "mw"} | options), case)


def assert_is(series, truth):
    means = total_mw(series).tz_convert("UTC").resample("h").mean()
    assert means.index.equals(truth.index.tz_convert("UTC"))
    np.testing.assert_allclose(means, truth, rtol=1e-9)


def table(header, row, truth):
    return "\n".join([header, *(row(time, mw) for time, mw in truth.items())]) + "\n"


def us(time):
    return f"{time.month}/{time.day}/{time.year} {time:%I:%M:%S %p}".replace(" 0", " ")


def utc(time):
    return time.tz_convert("UTC")


def hour_number(time):
    return (time - time.normalize()) // HOUR + 1


FORMS = {
    "local": ("time,load", lambda t, mw: f"{t:%Y-%m-%d %H:%M},{mw}"),
    "offsets": ("time,load", lambda t, mw: f"{t.isoformat()},{mw}"),
    "utc ending": ("hour_ending_utc,demand_mw", lambda t, mw: f"{utc(t + HOUR):%Y-%m-%dT%H:%MZ},{mw}"),
    "local ending": ("Hour Ending,MW", lambda t, mw: f"{t + HOUR:%Y-%m-%d %H:%M},{mw}"),
    "24:00": ("Time,MW", lambda t, mw: f"{t:%Y-%m-%d} {t.hour + 1:02}:00,{mw}"),
    "clock hours": ("Date,HE,Load", lambda t, mw: f"{t:%Y-%m-%d},{t.hour + 1},{mw}"),
    "counted hours": ("Date,Hour,Load", lambda t, mw: f"{t:%d %b %Y},{hour_number(t)},{mw}"),
    "calendar": ("Year,Month,Day,Hour,Load", lambda t, mw: f"{t:%Y,%m,%d,%H},{mw}"),
    "date and clock": (
        "Datum;Zeit;Last",
        lambda t, mw: f"{t:%d.%m.%Y;%H:%M};{mw}".replace(f"{mw}", f"{mw}".replace(".", ",")),
    ),
    "unix": ("timestamp,load", lambda t, mw: f"{t.timestamp():.0f},{mw}"),
    "no header": ("", lambda t, mw: f"{t:%Y-%m-%d %H:%M}\t{mw}"),
    "titles": (
        'Load report\nExported,2025-12-01\n\n TIME , "Load (MW)"',
        lambda t, mw: f'{t:%Y/%m/%d %H:%M},"{mw:,}"',
    ),
    "pjm metered": (
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified",
        lambda t, mw: "\n".join(
            f"{us(utc(t))},{us(t)},RFC,WEST,{zone},{zone},{mw * share},True"
            for zone, share in (("CE", 0.4), ("DOM", 0.6), ("RTO", 1))
        ),
    ),
    "eia balance": (
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,"
        "Demand Forecast (MW),Demand (MW),Net Generation (MW),Region",
        lambda t, mw: (
            f'PJM,{t:%m/%d/%Y},{hour_number(t)},{us(t + HOUR)},{us(utc(t + HOUR))},1,"{mw:,}",2,MIDA'
        ),
    ),
    "eia api": (
        "period,respondent,respondent-name,type,type-name,value,value-units",
        lambda t, mw: "\n".join(
            f'{utc(t + HOUR):%Y-%m-%dT%H},PJM,"PJM Interconnection, LLC",{kind},{value},megawatthours'
            for kind, value in (("DF,Day-ahead demand forecast", 1), ("D,Demand", mw))
        ),
    ),
    "eia chart": (
        "BA Code,Timestamp (Hour Ending),Demand (MWh),Demand Forecast (MWh)",
        lambda t, mw: f"PJM,{t + HOUR:%m/%d/%Y %I %p %Z},{mw},1".replace("AM", "a.m.").replace("PM", "p.m."),
    ),
}


@pytest.mark.parametrize("season", ["spring", "autumn"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_agree_across_both_changes_of_the_clocks(tmp_path, case, form, season):
    truth = hourly(SEASONS[season])
    series = read(tmp_path, case, table(*FORMS[form], truth))
    assert_is(series, truth)
    assert str(series.start.tz) == EASTERN


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, case, encoding):
    content = "Überblick für Köln\n" + table(*FORMS["local"], hourly())
    assert_is(read(tmp_path, case, content.replace("\n", "\r\n").encode(encoding)), hourly())


def test_a_legacy_code_page_is_named(tmp_path, case):
    with pytest.warns(DataWarning, match="line 1 is not UTF-8"):
        assert_is(
            read(tmp_path, case, ("Нагрузка\n" + table(*FORMS["local"], hourly())).encode("cp1251")), hourly()
        )


def test_newest_first(tmp_path, case):
    truth = hourly(SEASONS["autumn"])
    assert_is(read(tmp_path, case, table(*FORMS["local"], truth[::-1])), truth)


def test_excel_with_a_cover_sheet(tmp_path, case):
    with pd.ExcelWriter(tmp_path / "load.xlsx") as book:
        pd.DataFrame({"About": ["our load"]}).to_excel(book, sheet_name="Notes")
        hourly().tz_localize(None).rename("MW").rename_axis("Time").to_excel(
            book, sheet_name="Data", startrow=2
        )
    assert_is(read_series(LoadFile(tmp_path / "load.xlsx", scale="mw"), case), hourly())


@pytest.mark.parametrize(
    "shape",
    [
        lambda s: s,
        lambda s: s.tz_convert("UTC").to_frame("demand"),
        lambda s: s.tz_localize(None),
        lambda s: s.rename("load").rename_axis("time").reset_index(),
    ],
)
def test_pandas_objects(case, shape):
    truth = hourly(SEASONS["autumn"])
    assert_is(read_series(LoadFile(shape(truth), scale="mw"), case), truth)


def test_another_zone_is_asked_for_and_then_keeps_its_market_day(tmp_path, case):
    truth = hourly("2025-10-23", "Europe/Berlin")
    content = table(*FORMS["local"], truth)
    with pytest.raises(InputError, match=r"row 76.*twice.*timezone"):
        read(tmp_path, case, content)
    series = read(tmp_path, case, content, timezone="Europe/Berlin")
    assert_is(series, truth)
    assert series.default_start == pd.Timestamp("2025-10-23", tz="Europe/Berlin")


@pytest.mark.parametrize("season", ["spring", "autumn"])
def test_a_clock_without_daylight_saving(tmp_path, case, season):
    truth = hourly(SEASONS[season], "Etc/GMT+5")
    assert_is(read(tmp_path, case, table(*FORMS["local"], truth)), truth)


@pytest.mark.parametrize("minutes", [5, 10, 15, 30])
def test_other_intervals_keep_each_hours_energy(case, minutes):
    fine = hourly().resample(f"{minutes}min").interpolate()[:-1]
    assert_is(read_series(LoadFile(fine, scale="mw"), case), fine.resample("h").mean())


def test_quarter_hours_follow_the_curve_that_the_hourly_means_came_from(case):
    index = pd.date_range("2025-06-17", periods=8 * 96, freq=PERIOD, tz=EASTERN)
    curve = pd.Series(3000 + 800 * np.sin(np.arange(len(index)) * np.pi / 48), index)
    series = read_series(LoadFile(curve.resample("h").mean(), scale="mw"), case)
    np.testing.assert_allclose(total_mw(series)[16:-16], curve[16:-16], atol=1.0)


def test_the_peak_is_scaled_to_the_case_at_constant_power_factor(case):
    with pytest.warns(DataWarning, match="scaled to the case's 4,241 MW"):
        series = read_series(hourly() * 40, case)
    peak = series.values.load.max(axis=0)
    np.testing.assert_allclose(series.layout.bus_p_mw @ peak, case.buses.load_p_mw)
    np.testing.assert_allclose(series.layout.bus_q_mvar @ peak, case.buses.load_q_mvar)


def test_per_area(case):
    frame = pd.DataFrame({"SOUTH": hourly() / 2, "north (MW)": hourly() / 3, "Area West": hourly() / 6})
    series = read_series(frame.assign(Total=hourly()), case)
    assert_is(series, hourly())
    first_hour = series.layout.bus_p_mw @ series.values.load[:4].mean(axis=0)
    assert first_hour[case.buses.area == "North"].sum() == pytest.approx(hourly().iloc[0] / 3)


def test_per_bus_leaves_other_buses_constant_and_keeps_steps(tmp_path, case):
    empty = case.buses.id[case.buses.load_p_mw == 0][0]
    block = pd.Series(50.0 * (hourly().index.hour == 9), hourly().index)
    frame = pd.DataFrame({1: hourly() / 100, empty: block})
    long = frame.rename_axis("time").melt(var_name="bus", value_name="mw", ignore_index=False)
    for data in (frame, long):
        with pytest.warns(DataWarning, match="stays constant"):
            series = read_series(data, case)
        assert_is(series, frame.sum(axis=1) + case.buses.load_p_mw[case.buses.id != 1].sum())
        assert series.values.load.min() >= 0


def test_zones_are_mapped_to_areas_by_flags(tmp_path, case):
    path = tmp_path / "zones.csv"
    pd.DataFrame({"A": hourly() / 4, "B": hourly() / 4, "C": hourly() / 3, "D": hourly() / 6}).to_csv(path)
    with pytest.raises(InputError, match="a, b, c, d: choose with the load option column"):
        read_series(path, case)
    assert_is(read_series(LoadFile.from_flags(path, ["column=North:A+B,South:C,West:D"]), case), hourly())


def test_gaps_and_spikes_are_mended_and_listed(case):
    broken = hourly()
    broken.iloc[[30, 31]], broken.iloc[50], broken.iloc[70], broken.iloc[90] = np.nan, 2.1e9, 0, 6000
    with pytest.warns(
        DataWarning,
        match=r"spikes at 2025-06-19 02:00.*06-19 22:00.*06-20 18:00.*gaps at 2025-06-18 06:00 \(2 h\)",
    ):
        series = read_series(LoadFile(broken, scale="mw"), case)
    np.testing.assert_allclose(total_mw(series).resample("h").mean(), hourly(), rtol=0.02)


def test_clean_data_is_left_alone(case):
    noisy = hourly() * np.random.default_rng(0).normal(1, 0.05, 192)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_is(read_series(LoadFile(noisy, scale="mw"), case), noisy)


def test_a_long_gap_is_refused_and_the_default_start_avoids_it(case):
    broken = hourly("2024-05-01", days=16)
    series = read_series(broken.drop(broken.index[30:40]), case)
    with pytest.raises(InputError, match="gap too long"):
        series.cut(series.start, 96)
    assert series.default_start == pd.Timestamp("2024-05-03", tz=EASTERN)


def test_an_ambiguous_date_order_is_named(tmp_path, case):
    truth = hourly("2025-06-02")
    content = table("time,load", lambda t, mw: f"{t:%d/%m/%Y %H:%M},{mw}", truth)
    with pytest.raises(InputError, match=r"row 2.*ambiguous.*day_first"):
        read(tmp_path, case, content)
    assert_is(read(tmp_path, case, content, day_first=True), truth)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[:49], "too short"),
        (lambda rows: rows[:1], "has no table"),
        (lambda rows: [], "is empty"),
        (lambda rows: rows[::24], "every 1440 minutes"),
        (lambda rows: [*rows[:9], "2025-06-17 08:00,lots", *rows[10:]], "row 10: load is 'lots'"),
        (lambda rows: [*rows[:9], "2025-06-31 08:00,3000", *rows[10:]], "row 10.*real date"),
        (lambda rows: [*rows[:9], "2025-06-17 08:00,3,000.5", *rows[10:]], "row 10 has 3 cells"),
        (lambda rows: [*rows[:9], "2025-06-17 08:07,3000", *rows[10:]], "row 10.*60-minute interval"),
        (lambda rows: [*rows, "2125-06-17 08:00,3000"], "limit of 30 years"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, case, change, message):
    rows = table(*FORMS["local"], hourly()).splitlines()
    with pytest.raises(InputError, match=message):
        read(tmp_path, case, "\n".join(change(rows)))


def test_size_limits(tmp_path, case, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit is 100 MB"):
        read_series(tmp_path / "huge.csv", case)
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        read(tmp_path, case, table(*FORMS["local"], hourly()) + "\n" * sheet.MAX_CELLS)
    hourly().tz_localize(None).to_excel(tmp_path / "load.xlsx")
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_series(tmp_path / "load.xlsx", case)


def test_the_real_pjm_file(shared_data, case):
    with pytest.warns(DataWarning, match=r"2021-10-18 22:00 \(3 h\)"):
        series = read_series(LoadFile(shared_data / "load_pjm/pjm_demand_2020_2025.csv", scale="mw"), case)
    means = total_mw(series).resample("h").mean()
    assert means.max() == pytest.approx(160_560)
    assert means.idxmax() == pd.Timestamp("2025-06-23 17:00", tz=EASTERN)
    assert series.default_start == pd.Timestamp("2025-06-19", tz=EASTERN)
    assert np.nanmax(series.values.load) < series.layout.max_load
    with pytest.raises(InputError, match="gap too long"):
        series.cut(pd.Timestamp("2020-08-01"), 96)
