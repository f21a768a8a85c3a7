"""Units and currencies, as they are written in headers and cells."""

import re
import unicodedata
from dataclasses import dataclass

_KILO = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
_POWER = {**_KILO, **{f"{name}h": scale for name, scale in _KILO.items()}}
_POWER |= {"mj": 1 / 3.6, "gj": 1000 / 3.6}
_CODES = (
    "eur usd gbp chf dkk nok sek isk pln czk huf ron bgn rsd uah cad aud nzd jpy cny krw inr zar "
    "brl mxn sgd"
)
_CURRENCIES = {code: code.upper() for code in _CODES.split()} | {
    "€": "EUR",
    "euro": "EUR",
    "euros": "EUR",
    "£": "GBP",
    "$": "$",
    "kr": "kr",
}
_CENTS = dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢", "snt")) | {
    "eurocent": "EUR",
    "øre": "kr",
    "öre": "kr",
    "ore": "kr",
    "p": "GBP",
    "pence": "GBP",
    "rp": "CHF",
}
_OTHER = {"kva", "mva", "kvar", "kvarh", "mvar", "btu", "mmbtu", "kbtu", "gcal", "therms", "%"}
# Whatever stands where a currency would, such as "TRY/MWh" or "zł/kWh".
_PER_ENERGY = re.compile(r"((?<![^\W_])[^\W\d_]{1,3}|[¥₹₺₩₪฿])\.?(?: ?/ ?|[ _]per[ _])(?i:[km]wh)")
UNIT_WORDS = {*_POWER, *_CURRENCIES, *_CENTS, "per", "in"}


@dataclass(frozen=True)
class Unit:
    kilo: float | None = None
    """How many kW or kWh it is."""
    energy: bool = False
    currency: str | None = None
    cents: bool = False
    foreign: bool = False
    """It is a unit, but of something that cannot be converted."""

    @property
    def money(self) -> bool:
        return self.cents or self.currency is not None


def words(text: str) -> list[str]:
    """The lower-case words of a name such as `SpotPriceEUR`, `load_kW` or `Preis [€/MWh]`."""
    text = unicodedata.normalize("NFKC", text[:200])
    text = re.sub(
        r"([kKMG](?:W[hH]?|V[Aa][Rr]?h?)|(?:MM|k)?B(?:TU|tu))(?:th|el|e)?(?![a-z]|[A-Z]{2})",
        _spaced_unit,
        text,
    )
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[^\W_]+|[€£$¢%]", text.casefold())


def _spaced_unit(match: re.Match[str]) -> str:
    return f" {match[1].lower()} "


def parse_unit(text: str) -> Unit:
    found = words(text)
    powers = [word for word in found if word in _POWER]
    power = powers[-1] if powers else ""
    # A lone letter is a cent only in front of its energy: "p/kWh", but not "P [kW]".
    per_energy = re.search(r"(/|per)[\s_]*[km]wh", text, re.IGNORECASE)
    cents = [word for word in found if word in _CENTS and (len(word) > 1 or per_energy)]
    currencies = [_CURRENCIES[word] for word in found if word in _CURRENCIES]
    if not currencies and not cents and (unknown := _PER_ENERGY.search(text)):
        currencies = [unknown[1].upper()]
    per_hour = re.search(r"(wh|j)\s*/\s*h\b", text, re.IGNORECASE)
    return Unit(
        kilo=_POWER.get(power),
        energy=bool(power) and power not in _KILO and not per_hour,
        currency=next(iter(currencies + [_CENTS[word] for word in cents]), None),
        cents=bool(cents),
        foreign=not _OTHER.isdisjoint(found) or len(set(powers)) > 1,
    )
