"""What the words of a header say: which column is the load, its unit, and how its times are meant."""

import re
from typing import NamedTuple

from rruc_env.files.tables.sheet import key

EASTERN = "America/New_York"
TIME_WORD = re.compile(r"time|date|stamp|period|hour|zeit|datum|^day$")

_MW = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_QUANTITY = "load|demand|power|energy|consumption|usage|value|last|actual|total"
# In a key, such as load_kw, loadkwh, gigawatt_hours or 1000_mwh. A lone W may be a zone, so it needs context.
_UNIT = re.compile(
    rf"(?:(?:(?<![^_])x?(?P<thousand>1_?000|thousands?(?:_of)?)_?|(?P<myriad>万))|(?<![^_])|(?P<glued>{_QUANTITY}))"
    r"(?:(?P<prefix>[kmg]|t(?=wh))_?w|(?P<word>kilo|mega|giga|tera|)_?watts?|w(?=h))"
    r"(?P<energy>_?hours?|_?stunden|hr?s?|_h(?=_|$))?(?:med|avg|e|el)?(?![^_])"
)
_WATT = re.compile(rf"[\[(]w[\])]|^w$|({_QUANTITY}|\bin)[\W_]+w$")
_PER = re.compile(
    r"(?:/|\b(?:per|pro|je|par)\b) ?(?:(?P<half>half|hh\b)|(?P<quarter>quarter|qh\b|viertel)|"
    r"(?P<minutes>[1-9]\d?)[ -]?min|h\b|hr\b|hour|stunde)"
)
# Matched against keys without their units, the surest first. A key that is only a unit leaves nothing.
_LOAD_NAMES = (
    r"(adjusted_)?demand_adjusted|adjusted_(d|demand|load)",
    r"((system|total|actual)_?)*(load|demand|value)|(system|total|actual)_mw|mw",
    r"(system|total|actual|rto|pjm_rto)(_mw)?",
    r"(?!.*(percent|pct|residual|reactive|var$)).*(load|demand).*",
    r"last|.*(netzlast|verbrauch|consumption|consommation).*",
    r"",
)
_BESIDE = {"d": "df", "nd": "tsd"}
"""Short names that mean the load only beside another: in EIA-930, and in Great Britain's demand data."""
_FORECAST = re.compile(r"forecast|day_?ahead|prognose|pr[eé]vis")
_ENDING = re.compile(
    r"(^|_|hour|hr|interval|period|time|date|mtu)end(ing|ed|e)?(_|$|time|date|utc|gmt|local)"
    r"|(^|_)(he|bis|until|till|fin|fine|hasta)(_|$)"
    r"|^((date|time|datetime|period|interval|valid)_?)?to(_?(date|time|utc|gmt|local|ces?t))*$"
)
_BEGINNING = re.compile(r"begin|start|anfang|d[eé]but|inicio|(^|_)(hb|from|von)(_|$)")
_ZONES = {
    "ept|est|edt": EASTERN,
    "cpt|cst|cdt": "America/Chicago",
    "ppt|pst|pdt": "America/Los_Angeles",
    "ces?t|mes?z": "Europe/Brussels",
    "ees?t": "Europe/Athens",
    "bst|wet": "Europe/London",
}


class Unit(NamedTuple):
    """A unit of power, or of energy in each interval."""

    mega: float
    """Its size in MW or MWh."""
    energy: bool
    minutes: int | None = None
    """The time over which the energy is counted, if the header says."""

    def in_mw(self, interval_minutes: int) -> float:
        return self.mega * (60 / (self.minutes or interval_minutes) if self.energy else 1)


def units_in(text: str) -> set[Unit]:
    """Every unit of power or energy that a header or a title names."""
    text = text.casefold().strip()
    minutes = None
    if per := _PER.search(text.replace("_", " ")):
        minutes = 30 if per["half"] else 15 if per["quarter"] else int(per["minutes"] or 60)
    units = set()
    for match in _UNIT.finditer(key(text)):
        multiple = 1e3 if match["thousand"] else 1e4 if match["myriad"] else 1
        energy = bool(match["energy"])
        if energy and minutes is None and re.search(r"wh_h(_|$)", key(text)):
            minutes = 60  # MWh/h, from a header that has lost its punctuation
        mega = multiple * _MW[match["prefix"] or (match["word"] or "")[:1]]
        units.add(Unit(mega, energy, minutes if energy else None))
    return units or ({Unit(_MW[""], False)} if _WATT.search(text) else set())


def without_unit(name: str) -> str:
    """A column's key without its unit: `north_kw` and `north_in_mwh_per_hour` become `north`."""
    name = re.sub(r"(?<=wh)_(per_.*|h|hh|\d+_?min)$", "", name)
    name = _UNIT.sub(lambda match: match["glued"] or "", name)
    return key(re.sub(r"_in_*$|(?<=load)_w$", "", name))


def is_forecast(name: str) -> bool:
    return _FORECAST.search(name) is not None


def load_column(names: list[str]) -> str | None:
    """The one column that holds the system's actual load, if the names make that plain."""
    actual = {name: without_unit(name) for name in names if not is_forecast(name)}
    actual |= {name: name for name in actual if re.fullmatch(r"((system|total|actual)_)?mw", name)}
    short = [name for name, other in _BESIDE.items() if other in names]
    for pattern in (_LOAD_NAMES[0], *short, *_LOAD_NAMES[1:]):
        if found := [name for name, bare in actual.items() if re.fullmatch(pattern, bare)]:
            return found[0] if len(found) == 1 else None
    return names[0] if len(names) == 1 else None


def names_the_end(header: str) -> bool:
    return _ENDING.search(header) is not None and not names_the_beginning(header)


def names_the_beginning(header: str) -> bool:
    return _BEGINNING.search(header) is not None


def zone_in(text: str) -> str | None:
    """The zone that an abbreviation such as `CET/CEST` stands for."""
    words = key(text).split("_")
    return next((zone for short, zone in _ZONES.items() if any(re.fullmatch(short, w) for w in words)), None)


def offset_in(text: str) -> int | None:
    """Seconds ahead of UTC that a header such as `time_utc` or `Time (GMT+10)` states."""
    match = re.search(r"(?:utc|gmt)(?: ?([-+−]) ?([01]?\d)(?::?([0-5]\d))?)?", text.casefold())
    if match is None or (zone_in(text) and not match[1]):
        return None
    return (1 if match[1] == "+" else -1) * (3600 * int(match[2] or 0) + 60 * int(match[3] or 0))
