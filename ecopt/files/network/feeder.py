"""A scenario's [feeder], with the file that it names read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecopt.case.schema import Flag, Positive, Table, parse
from ecopt.errors import InputError, at
from ecopt.files.network.lines import LineKeys, lines_of
from ecopt.files.network.pandapower_net import feeder_of, opened
from ecopt.files.text import beside


class Network(Table):
    pandapower: str
    bus_names: Flag = False


class Voltage(Table):
    voltage_v: Positive


class LinesFile(LineKeys):
    file: str


def resolved_feeder(given: Any, folder: Path) -> Any:
    if not isinstance(given, Mapping):
        return given
    if "pandapower" in given:
        network = parse(Network, {key: given[key] for key in given.keys() & Network.model_fields}, "feeder")
        if twice := sorted(given.keys() & {"lines", "voltage_v", "slack"}):
            raise InputError(f"feeder.{twice[0]}: comes from the pandapower network, and cannot be given too")
        with at("feeder.pandapower"), opened(beside(folder, network.pandapower), network.pandapower) as net:
            imported = feeder_of(net, network.bus_names)
        return imported | {key: value for key, value in given.items() if key not in Network.model_fields}
    lines = given.get("lines")
    # lines = "lines.csv", with a key set on it by --set
    if isinstance(lines, Mapping) and isinstance(lines.get("values"), str):
        lines = {"file" if key == "values" else key: value for key, value in lines.items()}
    if not isinstance(lines, str | Mapping):
        return given
    voltage = parse(Voltage, {key: given[key] for key in given.keys() & {"voltage_v"}}, "feeder")
    keys = parse(
        LinesFile, {**dict(voltage), **({"file": lines} if isinstance(lines, str) else lines)}, "feeder.lines"
    )
    with at("feeder.lines"):
        try:
            return {**given, "lines": lines_of(beside(folder, keys.file), keys, keys.file)}
        except InputError as error:
            if isinstance(lines, str) and "; give " in str(error):
                raise InputError(f'{error}, inside lines = {{ file = "{lines}", ... }}') from None
            raise
