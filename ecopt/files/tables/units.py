"""Units as headers, cells and titles spell them."""

import re

from ecopt.case.units import CENTS, CURRENCY_SIGNS
from ecopt.files.tables.cells import plain

# A header's three letters count as a currency only if listed. The key `unit` takes any.
CURRENCIES = (
    "EUR|GBP|CHF|NOK|SEK|DKK|ISK|PLN|CZK|HUF|RON|BGN|RSD|UAH|TRY|USD|CAD|AUD|NZD|JPY|CNY|KRW|INR|BRL|MXN|ZAR"
)
_EURO = dict.fromkeys(("euro", "euros"), "EUR")
_ENERGY = r"(?P<prefix>[km]?)w(?P<hours>h?)"
_PRICE = re.compile(
    rf"(?:(?<![a-z])(?P<money>{CURRENCIES}|euros?|{'|'.join(CENTS)})|(?P<sign>[€£]))"
    r"[ _]?(?:/|per|_| )[ _]?(?P<prefix>[km])wh(?![a-z])",
    re.IGNORECASE,
)
_PER_ENERGY = re.compile(r"(?:/|per)[ _]?[km]wh", re.IGNORECASE)
_POWER = re.compile(
    # A lone W or Wh may be part of a name, unless it is set off as a unit.
    rf"(?:(?<![^\W\d_])(?=[km]w)|(?<=[\[(_])|(?<=\bin )|(?<=[,/] )|^"
    rf"|(?<= )(?<!\b[km] )(?=(?-i:Wh))|(?<=power )){_ENERGY}"
    r"(?![^\W_])(?!\s?/\s?m)(?P<hourly>/h\b)?",
    re.IGNORECASE,
)


def units_in(text: str) -> list[str]:
    """The distinct units of power, energy or price that a text names, in their standard spelling."""
    text = plain(text).strip()
    found = [f"{_money(price)}/{_prefix(price)}Wh" for price in _PRICE.finditer(text)]
    text = _PRICE.sub(" ", text)
    if _PER_ENERGY.search(text):  # a price in $, kr or øre, each of several countries
        return [*dict.fromkeys(found), "?"]
    for power in _POWER.finditer(text):
        found.append(f"{_prefix(power)}W{'h' if power['hours'] and not power['hourly'] else ''}")
    return list(dict.fromkeys(found))


def as_unit(text: str) -> str | None:
    """The unit, if the text is one and nothing else."""
    bare = plain(text).strip(" .[]()").removeprefix("in ")
    return units_in(bare)[0] if _PRICE.fullmatch(bare) or _POWER.fullmatch(bare) else None


def without_unit(name: str) -> str:
    """A name without the unit at its end: "Anna" for "Anna [kWh]"."""
    parts = re.fullmatch(r"(.+?)[ _]*(?:[\[(]([^\[(]+)[\])]|[ _]([kKM][wW][hH]?))", name)
    return parts[1] if parts and as_unit(parts[2] or parts[3]) else name


def _prefix(match: re.Match[str]) -> str:
    """The standard spelling of a prefix. Nobody means milliwatts by "mwh", but smart plugs do by "mWh"."""
    return "m" if match[0].startswith("mW") else match["prefix"].lower().replace("m", "M")


def _money(price: re.Match[str]) -> str:
    money = (price["money"] or price["sign"]).lower()
    return money if money in CENTS else (CURRENCY_SIGNS | _EURO).get(money, money.upper())
