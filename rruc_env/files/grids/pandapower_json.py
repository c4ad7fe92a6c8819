"""pandapower nets from their JSON files and by name.

`pandapower.from_json` imports the modules and builds the objects that a file names. This reads tables only.
"""

import inspect
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rruc_env.data.errors import InputError
from rruc_env.files.tables.text import read_json

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SETTINGS = ("name", "f_hz", "sn_mva", "version", "format_version")
_CURVES = ("trafo_characteristic_table", "shunt_characteristic_table")
_OBJECT_TABLES = ("controller", "group")


def named_net(name: str) -> "pandapowerNet":
    """A network of `pandapower.networks`. An unknown name raises `InputError`."""
    import pandapower.networks

    builders = {
        label: function
        for label, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    }
    if name not in builders:
        raise InputError(
            f"pandapower has no network {name!r}: name one in pandapower.networks, such as case118"
        )
    return builders[name]()


def read_net(path: Path, content: dict[str, Any] | None = None) -> "pandapowerNet":
    """The net in a file, or in its parsed `content`. Raises `InputError` for another or a damaged file."""
    content = read_json(path) if content is None else content
    if content.get("_class") != "pandapowerNet":
        raise InputError(
            f"{path} is not a pandapower net from to_json, nor a pglib-uc or UnitCommitment.jl file"
        )
    import pandapower

    net = pandapower.create_empty_network()
    try:
        stored = _unpack(content)
        for name, value in stored.items():
            if name in _SETTINGS:
                net[name] = value["_object"] if isinstance(value, dict) else value
            elif name in _OBJECT_TABLES:
                net[name] = net[name].reindex(_unpack(value)["index"])
            elif name in _CURVES or (isinstance(net.get(name), pd.DataFrame) and not name.startswith("res_")):
                net[name] = _frame(value)
        net.user_pf_options = dict(stored.get("user_pf_options", {}))
        net.format_version = stored.get("format_version", net.version)
        controllers, net.controller, net.group = net.controller, net.controller[:0], net.group[:0]
        pandapower.convert_format(net)
        net.controller = controllers
    except Exception as error:  # a damaged table can trip pandas or pandapower anywhere
        raise InputError(f"{path} has a damaged table ({error!r}): write it again with to_json") from None
    return net


def _unpack(wrapper: dict[str, Any]) -> dict[str, Any]:
    inner = wrapper["_object"]
    return json.loads(inner) if isinstance(inner, str) else inner


def _frame(wrapper: dict[str, Any]) -> pd.DataFrame:
    table = _unpack(wrapper)
    frame = pd.DataFrame(
        table["data"], pd.Index(table["index"], dtype="int64"), table["columns"], dtype=object
    )
    kinds = wrapper.get("dtype")
    for column in frame.columns:
        kind = str(kinds.get(column) if isinstance(kinds, dict) else None).lower()
        if kind.startswith("float") or (kind.startswith(("int", "uint")) and frame[column].hasnans):
            frame[column] = frame[column].astype(float)
        elif kind.startswith(("int", "uint", "bool")) and not frame[column].hasnans:
            frame[column] = frame[column].astype(bool if kind.startswith("bool") else "int64")
    return frame
