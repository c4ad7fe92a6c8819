"""Load as grid operators lay it out: units, ranges, numbered periods, marked hours and named zones."""

import pickle
import random
import warnings
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from rruc_env.data.errors import DataWarning, InputError
from rruc_env.data.series import PERIOD
from rruc_env.files import LoadFile, read_case, read_series
from rruc_env.files.load.table import read_load_table
from rruc_env.files.tables import dates
from rruc_env.files.tables.sheet import Sheet

pytestmark = pytest.mark.filterwarnings("ignore::rruc_env.data.errors.DataWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"
CHANGES = {BERLIN: ("2024-03-29", "2024-10-25"), CHICAGO: ("2024-03-08", "2024-11-01")}


@pytest.fixture(scope="module")
def case():
    return read_case(INPUTS / "tables/clean")


@pytest.fixture
def read(tmp_path, case):
    def read(lines, **options):
        (tmp_path / "load.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_series(LoadFile(tmp_path / "load.csv", **{"scale": "mw"} | options), case)

    return read


def curve(begins, minutes):
    """The mean load of each interval."""
    utc = begins.tz_convert("UTC")
    middle = (utc.hour + (utc.minute + minutes / 2) / 60).to_numpy()
    return 300 + 60 * np.sinc(minutes / 1440) * np.cos(2 * np.pi * (middle - 18) / 24)


def assert_right(series):
    mw = series.values.load @ series.layout.channel_mw
    right = curve(pd.date_range(series.start, periods=len(series), freq=PERIOD), 15)
    assert len(series) >= 380
    np.testing.assert_allclose(mw[8:-8], right[8:-8], atol=0.8)


def lines(header, row, minutes=60, zone="UTC", first="2024-05-13"):
    """`row` gets an interval's beginning, end, number within the day, and MW."""
    last = pd.Timestamp(first) + pd.Timedelta(days=4)
    edges = pd.date_range(first, last, freq=f"{minutes}min", tz=zone)
    numbers = (edges - edges.normalize()) // pd.Timedelta(minutes=minutes) + 1
    return [header, *map(row, edges[:-1], edges[1:], numbers, curve(edges[:-1], minutes).round(4))]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("energy_per_quarter", {"timezone": BERLIN}),
        ("kilowatts", {}),
        ("interval_end", {"timezone": "Etc/GMT-10"}),
        ("time_ranges", {"timezone": "Europe/Brussels"}),
        ("time_ranges", {}),
        ("repeated_hour", {"timezone": CHICAGO, "column": "ERCOT"}),
        ("settlement_periods", {"timezone": "Europe/London", "column": "ND"}),
        ("named_zones", {"column": ["EAST", "WEST"], "day_first": False}),
        ("authorities", {"column": "AAA", "day_first": False}),
        ("zone_of_areas", {"column": "ZA", "day_first": False}),
    ],
)
def test_operators_files(case, name, options):
    assert_right(read_series(LoadFile(INPUTS / f"load/{name}.csv", scale="mw", **options), case))


@pytest.mark.parametrize(
    ("header", "minutes", "per_mw"),
    [
        ("time_utc,Load (GW)", 60, 1e-3),
        ("time_utc,Load [W]", 60, 1e6),
        ("time_utc,LoadkW", 60, 1e3),
        ("Time Utc,Load K W", 60, 1e3),
        ("time_utc,実績(万kW)", 60, 0.1),
        ("time_utc,Demand (thousand MWh)", 60, 1e-3),
        ("time_utc,kWh per half hour", 30, 500),
        ("time_utc,Energy in megawatt-hours", 30, 0.5),
        ("time_utc,Consumption (Wh)", 30, 5e5),
        ("time_utc,Load (MWh/h)", 30, 1),
        ("time_utc,load_gwh_per_15min", 15, 0.25e-3),
        ("time,load\nUTC,kW", 60, 1e3),
        ("time_utc,load\n,[MWh]", 30, 0.5),
        ("time_utc,load\nyyyy-mm-dd hh:mm,kWh/30 min", 30, 500),
        ("Load of the city in kW\n\ntime_utc,load", 60, 1e3),
        ("Peak 5 GW\ntime_utc,load_mw", 60, 1),
    ],
)
def test_units(read, header, minutes, per_mw):
    assert_right(read(lines(header, lambda t, _, n, mw: f"{t:%Y-%m-%d %H:%M},{mw * per_mw}", minutes)))


def test_a_unit_in_a_column_an_option_or_a_pandas_name(read, case):
    assert_right(read(lines("time,value,unit", lambda t, _, n, mw: f"{t},{mw * 1e3},kW")))
    wrong = lines("time,load_mw", lambda t, _, n, mw: f"{t},{mw * 500}", 30)
    assert_right(read(wrong, unit="kWh"))
    with pytest.warns(DataWarning, match="times the case's load.*option unit"):
        read(wrong)
    with pytest.raises(InputError, match="several units"):
        read(lines("time,value,unit", lambda t, _, n, mw: f"{t},{mw},{'kW' if n > 5 else 'MW'}"))
    with pytest.raises(InputError, match="unit is 'horses'"):
        read(wrong, unit="horses")
    hours = pd.date_range("2024-05-13", periods=96, freq="h", tz="UTC")
    assert_right(read_series(LoadFile(pd.Series(curve(hours, 60) / 1e3, hours, name="GW"), scale="mw"), case))


def test_each_area_has_its_own_unit_and_a_column_is_named_without_it(read):
    table = lines("time,North (kW),South [GW]", lambda t, _, n, mw: f"{t},{mw * 400},{mw * 0.0006}")
    assert_right(read(table))
    assert_right(read(table, column=["north", "South [GW]"]))


@pytest.mark.parametrize(
    "header",
    [
        "Gesamt (Netzlast) [MWh];Residuallast [MWh];Pumpspeicher [MWh]",
        "Total (grid load) [MWh];Residual load [MWh];Hydro pumped storage [MWh]",
        "Demand (MW) (Adjusted);Demand (MW);Demand Forecast (MW)",
        "Load (MW);Load (MVAr);Total",
        "Last;KW;Temperatur",
        "ND;TSD;England",
    ],
)
def test_the_load_is_found_among_other_columns(read, header):
    assert_right(read(lines(f"time;{header}", lambda t, _, n, mw: f"{t};{mw};1;2")))


def test_eias_adjusted_demand_is_preferred(read):
    header = "BA,UTC time,Local date,Hour,Time zone,DF,D,Adjusted D"
    assert_right(read(lines(header, lambda t, end, n, mw: f"A,{end:%F %R},{t:%F},{n},Eastern,1,2,{mw}")))


def star(time, mark="*"):
    return mark if time.fold else ""


def zoned(time):
    return f"{time:%d/%m/%Y %R}" + (f" ({time:%Z})" if time.hour == 2 and time.day == 27 else "")


LAYOUTS = {
    "range": (
        BERLIN,
        30,
        "MTU,Load",
        lambda t, end, n, mw: f"{t:%d.%m.%Y %R} - {end:%d.%m.%Y %R} (CET/CEST),{mw}",
    ),
    "zoned range": (
        BERLIN,
        60,
        "MTU (CET/CEST),Load",
        lambda t, end, n, mw: f"{zoned(t)} - {zoned(end)},{mw}",
    ),
    "range of clocks": (BERLIN, 60, "Hour ending,Load", lambda t, end, n, mw: f"{t:%F %R} to {end:%R},{mw}"),
    "tight range": (CHICAGO, 60, "Time,Load", lambda t, end, n, mw: f"{t:%F %R}-{end:%R},{mw}"),
    "iso range": (BERLIN, 60, "Time,Load", lambda t, end, n, mw: f"{t.isoformat()}/{end.isoformat()},{mw}"),
    "range column": (BERLIN, 30, "Date,Time,Load", lambda t, end, n, mw: f"{t:%F},{t:%R}-{end:%R},{mw}"),
    "range of hours": (BERLIN, 60, "Date,Hours,Load", lambda t, end, n, mw: f"{t:%F},{t:%H} - {end:%H},{mw}"),
    "IntervalEnd": (CHICAGO, 30, "IntervalEnd,Load", lambda t, end, n, mw: f"{end:%F %R},{mw}"),
    "bis": (BERLIN, 30, "Datum,bis,von,Last", lambda t, end, n, mw: f"{t:%F},{end:%R},{t:%R},{mw}"),
    "unnamed end": (BERLIN, 30, "Time,Load", lambda t, end, n, mw: f"{end:%F %R},{mw}"),
    "periods": (BERLIN, 30, "TradingDate,TradingPeriod,MW", lambda t, end, n, mw: f"{t:%F},{n},{mw}"),
    "unnamed periods": (BERLIN, 30, "Date,時刻コード,MW", lambda t, end, n, mw: f"{t:%F},{n},{mw}"),
    "quarters": (BERLIN, 15, "Date,PTU,MW", lambda t, end, n, mw: f"{t:%F},{n},{mw}"),
    "hour and interval": (
        CHICAGO,
        15,
        "Delivery Date,Delivery Interval,Delivery Hour,MW",
        lambda t, end, n, mw: f"{t:%F},{t.minute // 15 + 1},{t.hour + 1},{mw}",
    ),
    "hour 25": (
        CHICAGO,
        60,
        "OPR_DT,OPR_HR,MW",
        lambda t, _, n, mw: f"{t:%F},{25 if t.fold else t.hour + 1},{mw}",
    ),
}
MARKED = {
    "DST": (
        CHICAGO,
        60,
        "Hour Ending,MW",
        lambda t, _, n, mw: f"{t:%F} {t.hour + 1}:00{star(t, ' DST')},{mw}",
    ),
    "star": (BERLIN, 30, "Time,MW", lambda t, _, n, mw: f"{t:%F %R}{star(t)},{mw}"),
    "02X": (CHICAGO, 60, "Date,Hr_End,MW", lambda t, _, n, mw: f"{t:%F},{t.hour + 1:02}{star(t, 'X')},{mw}"),
    "2B": (BERLIN, 60, "Date,Time,MW", lambda t, _, n, mw: f"{t:%F},{t.hour}{star(t, 'B')}:00,{mw}"),
    "flag": (CHICAGO, 60, "Time,MW,DSTFlag", lambda t, _, n, mw: f"{t:%F %R},{mw},{star(t, 'Y') or 'N'}"),
    "summer flag": (
        CHICAGO,
        60,
        "Time,MW,is_dst",
        lambda t, _, n, mw: f"{t:%F %R},{mw},{int(bool(t.dst()))}",
    ),
    "zone column": (CHICAGO, 60, "Time,Time Zone,MW", lambda t, _, n, mw: f"{t:%F %R,%Z},{mw}"),
}


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_across_both_changes_of_the_clocks(read, name, season):
    zone, minutes, header, row = LAYOUTS[name]
    series = read(lines(header, row, minutes, zone, CHANGES[zone][season]), timezone=zone)
    assert_right(series)
    assert not any("gaps" in note for note in series.notes)


@pytest.mark.parametrize("name", MARKED)
def test_a_mark_tells_the_repeated_hour_in_any_order(read, name):
    zone, minutes, header, row = MARKED[name]
    header, *rows = lines(header, row, minutes, zone, CHANGES[zone][1])
    marked = [
        line
        for line, time in zip(
            rows, lines("", lambda t, *_: t, minutes, zone, CHANGES[zone][1])[1:], strict=True
        )
        if time.fold
    ]
    assert marked
    assert_right(read([header, *marked, *(line for line in rows if line not in marked)], timezone=zone))


def test_a_change_of_the_clocks_settles_the_order_of_day_and_month(read):
    table = lines("Time,MW", lambda t, _, n, mw: f"{t:%m/%d/%Y %R},{mw}", 60, CHICAGO, CHANGES[CHICAGO][1])
    assert_right(read(table, timezone=CHICAGO))
    with pytest.raises(InputError, match="day_first"):
        read(table, timezone=BERLIN)


def test_headers_that_only_look_like_times(read):
    header = "Time (converted to UTC),HH,SP"
    table = lines(header, lambda t, _, n, mw: f"{t:%F %R},{round(mw)},{mw - round(mw)}")
    assert_right(read(table, column=["HH", "SP"]))


def test_an_offset_in_the_header(read):
    assert_right(read(lines("Time (UTC+10),MW", lambda t, _, n, mw: f"{t:%F %R},{mw}", zone="Etc/GMT-10")))


@pytest.mark.parametrize("header", ["HE{n}", "{n}", "{n}:00"])
def test_a_row_for_each_day(read, header):
    cells = lines("", lambda t, _, n, mw: f"{t:%F},{mw}" if n == 1 else str(mw))[1:]
    names = ",".join(header.format(n=n) for n in range(1, 25))
    days = [",".join(cells[day : day + 24]) + ",7200" for day in range(0, 96, 24)]
    assert_right(read([f"Date,{names},Total", *days], timezone="UTC"))


def long_table(header, parts):
    return lines(header, lambda t, _, n, mw: "\n".join(f"{t},{name},{mw * share}" for name, share in parts))


def test_zones_under_any_header_add_up_by_any_grouping(read):
    parts = [("X,North,a", 0.1), ("X,North,b", 0.3), ("X,South,c", 0.6)]
    table = long_table("time,Land,Gebiet,Netz,load", parts)
    for column in (None, "X", ["North", "c"], ["North", "a", "South"], {"North": "North", "South": "c"}):
        assert_right(read(table, column=column))
    with pytest.raises(InputError, match="has no d: choose from a, b, c, x, north, south"):
        read(table, column="d")
    with pytest.warns(DataWarning, match="took a as a alone; for the zone of that name.*a, b"):
        assert_right(read(long_table("time,zone,load_area,mw", [("A,A", 1), ("A,B", 2)]), column="A"))


def test_the_column_of_values_is_asked_for(read):
    table = long_table("time,zone,price,served", [("A,40", 1), ("B,50", 2)])
    with pytest.raises(InputError, match="value_column which of price, served"):
        read(table, column="A")
    assert_right(read(table, column="A", value_column="served"))


def test_stray_stamps_are_listed_but_two_lengths_of_interval_are_refused(read):
    table = lines("time_utc,load", lambda t, _, n, mw: f"{t:%F %T},{mw}")
    series = read([*table, "2024-05-14 08:07:00,9", "2024-05-14 09:00:20,9"])
    assert_right(series)
    assert "between the 60-minute intervals, in rows 98, 99" in series.notes[0]
    with pytest.raises(InputError, match="use one interval throughout"):
        read([*table, *(line.replace(":00:00", ":15:00") for line in table[1:20])])


def test_a_short_row_is_refused_and_a_failed_formula_is_a_listed_gap(read):
    table = lines("time,forecast,load", lambda t, _, n, mw: f"{t},1,{mw}")
    with pytest.raises(InputError, match="row 10 has fewer cells"):
        read([*table[:9], table[9].replace(",1,", ","), *table[10:]])
    series = read([*table[:9], table[9].rpartition(",")[0] + ",#DIV/0!", *table[10:]])
    assert "filled short gaps" in series.notes[0]


def test_scaling_leaves_a_note_in_the_case(case):
    path = INPUTS / "load/kilowatts.csv"
    with pytest.warns(DataWarning, match="scaled to the case's 150 MW"):
        env = gym.make("rruc_env/Paper-v0", case=case, load=path, periods=4).unwrapped
    assert env.case.notes[-1].startswith("kilowatts.csv: its peak of 360.")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        series = read_series(LoadFile(path, scale="peak"), case)
    assert "load_kw × 0.001" in series.notes[0]
    assert "scaled" in series.notes[1]
    del vars(series)["notes"]  # as an earlier release pickled it
    assert pickle.loads(pickle.dumps(series)).notes == ()


PIECES = [*"0123456789 -/.:,TZ+*()–²٣", "24", "00", "60", "99", "2024", "0000", "9999", "may", " pm", " DST"]
PIECES += [" - ", "EST", "utc", "(CET)", "A", "1e9", "nan", "\n", "#N/A"]
STAMPS = ["2024-05-13T08:00:00+02:00", "13.05.2024 08:00 - 13.05.2024 09:00", "May 13, 2024 8 a.m. EDT"]
STAMPS += ["13-MAY-24 08:00-09:00", "20240513 0800", "45425.25", "1715587200", "5/13/2024 02:00 DST"]


def damaged(rng, text):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + "".join(rng.choices(PIECES, k=rng.randint(0, 2))) + text[at + rng.randint(0, 3) :]
    return text


def test_damaged_dates_raise_nothing_but_input_errors():
    rng, accepted = random.Random(0), 0
    for _ in range(1200):
        stamp = rng.choice(STAMPS)
        sheet = Sheet(
            "t",
            pd.DataFrame({"time": [damaged(rng, stamp), stamp, damaged(rng, stamp)][rng.randint(0, 1) :]}),
        )
        with suppress(InputError):
            assert np.isfinite(dates.read_times(sheet, "time", rng.choice([None, True, False])).seconds).all()
            accepted += 1
    assert 0 < accepted < 1200


@pytest.mark.parametrize("count", [60, pytest.param(2000, marks=pytest.mark.slow)])
def test_damaged_tables_raise_nothing_but_input_errors(tmp_path, count):
    rng, accepted = random.Random(count), 0
    calendar = (BERLIN, 60, "Year,Month,Day,Hour,Minute,MW", lambda t, _, n, mw: f"{t:%Y,%m,%d,%H,%M},{mw}")
    tables = [
        lines(header, row, 60, zone, CHANGES[zone][1])[:56]
        for zone, _, header, row in (*LAYOUTS.values(), *MARKED.values(), calendar)
    ]
    for _ in range(count):
        table = list(rng.choice(tables))[: rng.choice([2, 3, 56, 56])]
        row = rng.choice([0, 1, rng.randrange(len(table))])
        table[row] = damaged(rng, table[row])
        (tmp_path / "load.csv").write_text("\n".join(table), encoding="utf-8")
        with suppress(InputError):
            read_load_table(LoadFile(tmp_path / "load.csv", timezone=rng.choice([None, BERLIN, CHICAGO])))
            accepted += 1
    assert 0 < accepted < count


@pytest.mark.parametrize(
    "form", ["%FT%T", "%d.%m.%Y %R", "%b %d, %Y %I:%M %p", "%d-%b-%Y %R", "%F %R - 23:59"]
)
def test_written_times_read_back(form):
    minutes = np.random.default_rng(0).integers(-30e6, 100e6, 200)
    sheet = Sheet("t", pd.DataFrame({"time": pd.to_datetime(minutes, unit="m").strftime(form)}))
    assert (dates.read_stamps(sheet, "time", None)[0] == 60 * minutes).all()
