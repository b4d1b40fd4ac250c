"""The embedded scenarios, which the command runs by name."""

from pathlib import Path

_HERE = Path(__file__).parent

AUSTRIA = _HERE / "austria.toml"
DSO_PRICE = _HERE / "dso-price.toml"
ITALY = _HERE / "italy.toml"
NORWAY = _HERE / "norway.toml"
LOCAL_MARKET = _HERE / "local-market.toml"
TRILEVEL = _HERE / "trilevel-5-bus.toml"
TRILEVEL_15_BUS = _HERE / "trilevel-15-bus.toml"
UPWARD_FLEXIBILITY = _HERE / "upward-as-printed.toml"
UPWARD_FLEXIBILITY_AS_DESCRIBED = _HERE / "upward-as-described.toml"
VOLTAGE_SUPPORT = _HERE / "voltage-support.toml"
