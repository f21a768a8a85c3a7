"""The words of meter exports in several languages, as patterns that each match one word."""

import re

from adapters.files.units import words

NO_MEASUREMENT = r"forecast\w*|prognose|intraday|status|quality|flag|speed|direction|gusts?|temp\w*"
OTHER_QUANTITY = (
    r"anrainer|neighbou?rs|imbalance|re(active|actief)|blind\w*|pump|capacity"
    r"|\w*(radiation|radiance|strahlung)|m2|calorific"
)
OTHER_UNLESS_UNIT = (
    r"id|serial|water|steam|volts?|voltage|spannung|current|amps?|stromstärke|frequency|hz"
    r"|pressure|bar|psi|degrees?|factor"
)
"""Another quantity, unless its unit is one of power or energy, as in `Hot water heat kW`."""
NO_POWER = (
    r"elevation|altitude|azimuth|zenith|angle|index|share|fraction|ratio|cf|wm2|lux|count|cycles?"
    r"|health|soh|mode|pct|percent\w*"
)
"""Likewise, of the sun or a battery."""
PRICE = r"\w*(price|preis|pris|prijs)(s|e|er|en)?|prix|precio|prezzo"
MARKET = r"spot|lmp|ahead"
TARIFF = r"spot|tariff|lmp"
"""A price only if its unit or its values say so."""
COST = r"costs?|kosten|betrag|beløb|bedrag"
CODE = r"code|level|band|type|period|class|register|group|zone|category|tier|plan|step"
GAS = r"(erd|natur|aard)?gas\w*|gaz|fuel"
PART_SOLD = r"export|sell|feed"
EXPORT = (
    r"export\w*|sell(ing)?|sold|feed|received|returned|surplus|\w*einspeis\w*|teruglever\w*|injec?ti\w+"
    r"|salgs?\w*|vertid\w+|obis2"
)
IMPORT = (
    r"import(ed|s)?|grid|delivered|purchased|\w*bezug|afname|levering|offtake|soutir\w+|uttag"
    r"|a[ei]|obis1"
)
HEAT = r"heat(ing)?|thermal|steam|\w*(wärme|waerme|varme|värme|warmte)\w*|chaleur|\w*lämpö\w*"
WIND = r"[wv]ind(power|kraft|energie|leistung)?"
SOLAR = r"solar\w*|pv\d*|photovolta\w+|solcel\w*|zonne\w*|solaire"
BATTERY = r"batter(y|ies|ie\w*|i|ij)|powerwall|bess|akku\w*"
LEVEL = r"soc|level|state|stored|remaining|\w*ladezustand|%|v|a"
CHARGE = r"charg(e|ed|ing)|(akku|batterie)?(be)?lad(ung|en)|opladen"
DISCHARGE = r"discharg\w+|\w*entlad\w+|\w*entnahme|bezogen|ontladen|export|out(put)?"
PRODUCTION = r"generation|production|produced|\w*erzeugung|produ[ck]ti\w+"
ENGINE = r"generator|chp|bhkw"
GENERATION = rf"{PRODUCTION}|{ENGINE}|eigenverbrauch"
LOAD = (
    r"load|demand|consum(ption|ed|o)|usage|used|home|consommation|kulutus|zużycie|(netz)?last(gang)?"
    r"|\w*(verbrauch|forbrug|forbruk|förbrukning|verbruik)"
)
VAGUE = r"home|used|consumed|steam"
"""Of the words for load and heat, those that as often name only a part of it."""
VALUE = (
    r"values?|(mess)?wert|waarde|værdi|värde|verdi|valeur|valor|mængde|menge|määrä|volume?|quantity"
    r"|kvantitet|state|energy|energie|energi|reading|\w*(zähler|meter|måler)stand"
)
ENERGY = rf"{VALUE}|(?!load|demand|home|(netz)?last)({LOAD})"
"""Names under which a row's energy is at least as likely as its power."""
CONSUMPTION = r"consumption|usage|\w*(verbrauch|forbrug|verbruik)"
"""Of those, the ones that traces in kW are known to use too."""
COUNTER = r"reading|meter|counter|index|cumulative|\w*stand|zähler\w*|måler\w*|state|sum|lifetime"
SECOND_BEST = r"max\w*|min|minimum|cumulative|self|net|direct(ly)?|direkt\w*|ae"
"""AE is the active energy in Spain, but beside Britain's AI it is the export."""
NOT_SUPPLIED = (
    r"dc|expected|estimated?|predicted|potential|available|curtail\w*|clipp\w+|target|limit|rated"
    r"|soll\w*|today|daily"
)
EXTREME = r"max\w*|min|minimum|peak"
TARIFF_PERIOD = (
    r"t\d|[hn]t|h[cp]|[fp]\d|day|night|dag|nacht|tag|(off|on|mid)?peak|off|shoulder|high|low"
    r"|laag|hoog|dal|piek|normaa?l|(hoch|nieder)tarif|l[123]"
)
TIME = (
    r"(date)?time(stamp)?|date|day|hour|hours|period|interval|mtu|slot|utc|unix|ts|start|from|end"
    r"|to|ending|datum|(uhr)?zeit\w*|stunde|von|bis|beginn|anfang|ende|dato|tid\w*|fra|til|heure"
    r"|tijd\w*|horodate|fecha|hora|ora|\w*aika|timme|uur|periode|hh|sp"
)
START = r"start\w*|from|von|fra|från|van|beginn\w*|ab|d[ée]but|desde"
END = r"end|ending|to|until|bis|ende|til|till|tot|slutt?|fin|hasta|loppuaika|endzeit\w*"
REVISED = r"revis\w+|updated?|created|modified|exported"
LABELS = {
    "zone": r"(price|bidding|market)?(area|zone)(name|code)?|bzn|mapcode",
    "sequence": "sequence",
    "currency": "currency",
    "unit": r"units?(ofmeasure(ment)?)?|uom|(ma(ss|ß))?einheit|(måle)?enhe[dt]|eenheid|unit[ée]"
    r"|yksikkö\w*",
}
"""By role, a whole name with its spaces taken out."""

# In an OBIS code such as 1-1:1.8.0, the first number after the colon is the direction.
_OBIS = re.compile(r"(?<![\d.])([12])\.(?:8|9|29|5)\.\d")


def says(text: str, pattern: str) -> bool:
    found = words(_OBIS.sub(r" obis\1 ", text))
    return any(re.fullmatch(pattern, word) for word in found)
