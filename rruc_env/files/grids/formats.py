"""Which format a JSON file is in, and advice for the formats that are not read."""

import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rruc_env.data.errors import InputError
from rruc_env.files.grids.draft import FleetChoice
from rruc_env.files.grids.instance import Entry, Instance
from rruc_env.files.grids.pglib_uc import pglib_uc_instance
from rruc_env.files.grids.unit_commitment_jl import unit_commitment_jl_instance
from rruc_env.files.tables import text

InstanceReader = Callable[[Entry, str, FleetChoice], Instance]

_AS_FOLDER = (
    "as the buses.csv, branches.csv and units.csv of a case folder, in the columns of docs/case-format.md"
)
_ADVICE = {
    "a PSS/E file": "save it as .raw, then in MATPOWER run savecase('grid.m', psse2mpc('grid.raw'))",
    "a PyPSA network": f"write n.buses, n.lines with n.transformers, and n.generators {_AS_FOLDER}",
    "an Egret model": f"give the MATPOWER or pglib-uc file behind it, or write its elements {_AS_FOLDER}",
    "a PowerModels network": 'in Julia run PowerModels.export_matpower("grid.m", data)',
}
_PSSE, PYPSA, _EGRET, _POWER_MODELS = _ADVICE
_BY_SUFFIX = dict.fromkeys((".raw", ".rawx", ".sav"), _PSSE) | dict.fromkeys((".nc", ".h5", ".hdf5"), PYPSA)
_BY_KEYS = {("elements", "system"): _EGRET, ("network",): _PSSE, ("per_unit", "bus"): _POWER_MODELS}


def is_json(path: Path) -> bool:
    return path.name.casefold().endswith((".json", ".json.gz"))


def read_grid_json(path: Path) -> dict[str, Any]:
    """A JSON file, which may be gzipped. Raises `InputError` if it is damaged or past the size limit."""
    data = text.read_bytes(path)
    if data.startswith(b"\x1f\x8b"):
        stream = zlib.decompressobj(wbits=31)
        try:
            data = stream.decompress(data, text.MAX_FILE_BYTES + 1)
        except zlib.error as error:
            raise InputError(f"{path} is damaged ({error}): download it again") from None
        if len(data) > text.MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {text.MAX_FILE_BYTES / 1e6:,.0f} MB")
        if not stream.eof:
            raise InputError(f"{path} is cut short: download it again")
    return text.read_json(path, data)


def instance_reader(content: Mapping[str, object]) -> InstanceReader | None:
    """The reader of a commitment benchmark, if this JSON is one."""
    if {"thermal_generators", "demand"} & set(content):
        return pglib_uc_instance
    return unit_commitment_jl_instance if {"Parameters", "Generators", "Buses"} & set(content) else None


def refuse_foreign(path: Path, content: Mapping[str, object] | None = None) -> None:
    """Raise `InputError`, with the way to convert it, for another tool's file, folder or JSON content."""
    kind = _BY_SUFFIX.get(path.suffix.casefold()) if path.is_file() else None
    if not (path / "case.json").exists() and any(
        (path / f"{n}.csv").is_file() for n in ("network", "generators")
    ):
        kind = PYPSA
    kind = next((name for keys, name in _BY_KEYS.items() if set(keys) <= set(content or ())), kind)
    if kind:
        raise not_read(str(path), kind)


def not_read(source: str, kind: str) -> InputError:
    return InputError(f"{source} looks like {kind}, which is not read: {_ADVICE[kind]}")
