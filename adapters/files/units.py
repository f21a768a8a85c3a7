"""Units and currencies, as they are written in headers and cells."""

import re
import unicodedata
from dataclasses import dataclass

_KILO = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
_POWER = {**_KILO, **{f"{name}h": scale for name, scale in _KILO.items()}}
_BTU_KWH = 1055.05585262 / 3.6e6
_POWER |= {"mj": 1 / 3.6, "gj": 1000 / 3.6, "gcal": 1163.0, "btu": _BTU_KWH, "kbtu": 1e3 * _BTU_KWH}
_POWER |= dict.fromkeys(("therm", "therms", "thm"), 1e5 * _BTU_KWH)
_POWER |= dict.fromkeys(("mmbtu", "dth"), 1e6 * _BTU_KWH)
_FT3 = 0.3048**3
_M3 = dict.fromkeys(("m3", "nm3", "sm3", "smc"), 1.0) | {"ft3": _FT3, "scf": _FT3}
_M3 |= {"ccf": 100 * _FT3, "hcf": 100 * _FT3, "mcf": 1000 * _FT3}
_SPELLED = re.compile(r"(?i)\b(?:(k)ilo|(m)ega)?watt[- ]?(?:(h)ours?|s?)\b")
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
_OTHER = {"kva", "mva", "kvar", "kvarh", "kvah", "mvar", "va", "mbtu", "%"}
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
    m3: float | None = None
    """How many cubic metres it is, of gas."""
    counter: bool = False

    @property
    def money(self) -> bool:
        return self.cents or self.currency is not None


def words(text: str) -> list[str]:
    """The lower-case words of a name such as `SpotPriceEUR`, `load_kW` or `Preis [€/MWh]`."""
    text = unicodedata.normalize("NFKC", text[:200])
    text = _SPELLED.sub(lambda word: f"{word[1] or word[2] or ''}w{word[3] or ''}".lower(), text)
    text = re.sub(
        r"([kKMG](?:W[hH]?|V[Aa][Rr]?h?)|(?i:(?:mm?|k)?btu))(?:th|el|e)?(?![a-z]|[A-Z]{2})",
        _spaced_unit,
        text,
    )
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    text = re.sub(r"(?<![^\W_])([kmg])[ _-](wh?)(?![^\W_])", r"\1\2", text.casefold())
    text = re.sub(r"(?<![^\W_])([kmg]w)[ _·-]+h(?![^\W_])", r"\1h", text)
    return re.findall(r"[^\W_]+|[€£$¢%]", text)


def _spaced_unit(match: re.Match[str]) -> str:
    return f" {match[1].lower()} "


def unit_word(text: str) -> str:
    """The unit of power, energy or volume that a text names, as people write it."""
    word = [word for word in words(text) if word in _POWER or word in _M3][-1]
    return re.sub(r"^[mg](?=w|j)|(?<!\w\w)[wj]", lambda letter: letter[0].upper(), word)


def parse_unit(text: str) -> Unit:
    found = words(text)
    powers = [word for word in found if word in _POWER]
    powers = [word for word in powers if word != "therm"] or powers  # As in "therm. Leistung kW".
    m3 = next((_M3[word] for word in found if word in _M3), None)
    power = powers[-1] if powers else ""
    # A lone letter is a cent only in front of its energy: "p/kWh", but not "P [kW]".
    per_energy = re.search(r"(/|per)[\s_]*([km]wh|therm|[mg]j)", text, re.IGNORECASE)
    cents = [word for word in found if word in _CENTS and (len(word) > 1 or per_energy)]
    currencies = [_CURRENCIES[word] for word in found if word in _CURRENCIES]
    if not currencies and not cents and (unknown := _PER_ENERGY.search(text)):
        currencies = [unknown[1].upper()]
    per_hour = re.search(
        r"(wh|j|btu|therms?|cal|[3³]|cf)\s*(/|[ _]per[ _])\s*h(r|our)?\b", text, re.IGNORECASE
    )
    return Unit(
        kilo=_POWER.get(power),
        energy=bool(power or m3) and power not in _KILO and not per_hour,
        currency=next(iter(currencies + [_CENTS[word] for word in cents]), None),
        cents=bool(cents),
        foreign=not _OTHER.isdisjoint(found) or len(set(powers)) + bool(m3) > 1,
        m3=m3,
    )
