"""A series of half-hours, written in the shapes of utilities' exports.

Each function takes rows of (start, end, kWh) in local time, and gives the file and its options.
"""

from datetime import timedelta, timezone
from itertools import accumulate, groupby

LAYOUTS = {}


def layout(write):
    LAYOUTS[write.__name__] = write
    return write


def lines(*parts):
    return "\n".join(line for part in parts for line in ([part] if isinstance(part, str) else part))


def comma(number):
    return f"{number:.2f}".replace(".", ",")


def by_day(rows):
    return [(day, list(own)) for day, own in groupby(rows, lambda row: row[0].date())]


def is_day(start):
    return 7 <= start.hour < 22


def old_offset(start):
    """The row's end, on the clock that its start was read from."""
    return start.replace(tzinfo=None) + timedelta(minutes=30)


@layout
def german_ends(rows):
    body = (f"{old_offset(a):%d.%m.%Y;%H:%M};{comma(2 * kwh)};W" for a, _, kwh in rows)
    return lines("Zählpunkt;DE0001", "", "Datum;Uhrzeit;Wert;Status", ";;kW;", body), {}


@layout
def irish_newest_first(rows):
    body = (
        f"1000,07,{value},Active {way} Interval (kW),{b:%d-%m-%Y %H:%M}"
        for _, b, kwh in rows[::-1]
        for way, value in (("Import", 2 * kwh), ("Export", 0))
    )
    header = "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
    return lines(header, body), {"where": {"read type": ["Active Import Interval (kW)"]}}


@layout
def flemish_registers(rows):
    body = (
        f'{a:%d-%m-%Y;%H:%M:%S};{b:%d-%m-%Y;%H:%M:%S};="5414";'
        f"{way} {'Dag' if is_day(a) else 'Nacht'};{comma(value)};kWh;Uitgelezen"
        for a, b, kwh in rows
        for way, value in (("Afname", kwh), ("Injectie", 1))
    )
    header = (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Register;Volume;Eenheid"
    )
    where = {"Register": ["Afname Dag", "Afname Nacht"], "EAN-code": ["5414"]}
    return lines(f"{header};Validatiestatus", body), {"where": where}


@layout
def two_meters_a_row_each(rows):
    body = (f"{n},{a:%Y-%m-%d %H:%M},{kwh / 2}" for n in "AB" for a, _, kwh in rows)
    return lines("Meter,Start,kWh", body), {"where": {"1": ["A", "B"]}}


@layout
def dutch_counters(rows):
    low, high = (
        accumulate([kwh * (is_day(a) == day) for a, _, kwh in rows], initial=first)
        for day, first in ((False, 8354), (True, 4651))
    )
    times = [rows[0][0], *(row[1] for row in rows)]
    body = (f"{t:%Y-%m-%d %H:%M},{a},{b},30,900" for t, a, b in zip(times, low, high, strict=True))
    header = "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,L1 max W"
    return lines(header, body), {"columns": {"load": ["2", "3"]}, "units": {"load": "kWh counter"}}


@layout
def danish(rows):
    body = (f"5713;{a:%Y-%m-%d %H.%M};{b:%Y-%m-%d %H.%M};{comma(k)};KWH;Målt;" for a, b, k in rows)
    return lines("Målepunkt id;Fra dato;Til dato;Mængde;Måleenhed;Kvalitet;", body), {}


@layout
def finnish(rows):
    body = (f"6430;PT30M;kWh;BN01;{a.isoformat()};{comma(kwh)};OK" for a, _, kwh in rows)
    header = "Mittauspisteen tunnus;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu"
    return lines(header, body), {}


@layout
def french(rows):
    head = "Identifiant PRM;Date de debut;Date de fin;Unite\n0123;01/01/2026;31/12/2026;W"
    body = (f"{b.isoformat()};{2000 * kwh:.0f}" for _, b, kwh in rows)
    return lines(head, "Horodate;Valeur", body), {"units": {"load": "W"}}


@layout
def texan(rows):
    body = (
        f"'1044,{a:%m/%d/%Y},{b + timedelta(1):%m/%d/%Y %H:%M:%S}, {a:%H:%M}, {b:%H:%M},{kwh},"
        "Consumption"
        for a, b, kwh in rows
    )
    header = "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH"
    return lines(f"{header},CONSUMPTION_SURPLUSGENERATION", body), {}


@layout
def green_button_flat(rows):
    body = (
        f"Electric usage,{a:%Y-%m-%d,%H:%M,%H}:{a.minute + 29},{kwh},kWh,${kwh / 5:.2f},"
        for a, _, kwh in rows
    )
    head = 'Name,A SITE\nAddress,"1 MAIN ST, TOWN"\nAccount Number,0012\n'
    return lines(head, "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES", body), {}


def green_button_block(day, rows, way):
    header = f"Energy {way} time period,Usage {way}(Real energy in kilowatt-hours),Reading quality"
    body = (f'"{a:%Y-%m-%d %H:%M:%S}\xa0to\xa0{b:%Y-%m-%d %H:%M:%S}","{k}",""' for a, b, k in rows)
    return lines("", f'"Data for period starting: {day} 00:00:00  for 24 hours"', header, body)


@layout
def green_button_blocks(rows):
    head = 'Energy Usage Information\n"For location: 1 MAIN ST"\n\nType of readings,Electricity\n'
    return lines(head, (green_button_block(*day, "consumption") for day in by_day(rows))), {}


@layout
def green_button_both_ways(rows):
    blocks = (
        green_button_block(day, [(a, b, kwh * share) for a, b, kwh in own], way)
        for day, own in by_day(rows)
        for way, share in (("Received", 0.1), ("Delivered", 1))
    )
    return lines("Energy Usage Information", blocks), {"where": {"Block": ["2"]}}


@layout
def lines_between_days(rows):
    days = (
        lines("", f"Day {day:%A},{len(own)} rows", (f"{a:%Y-%m-%d %H:%M},{k},A" for a, _, k in own))
        for day, own in by_day(rows)
    )
    return lines("Time,Usage kWh,Flag", days), {}


@layout
def no_header(rows):
    body = (f"{a:%d.%m.%Y;%H:%M};{comma(kwh)}" for a, _, kwh in rows)
    return lines(body), {"units": {"load": "kWh"}}


@layout
def no_header_unix(rows):
    body = (f"{a.timestamp():.0f},0,{2 * kwh}" for a, _, kwh in rows)
    return lines("Logger 7", body), {"columns": {"load": "3"}, "units": {"load": "kW"}}


@layout
def settlement_periods(rows):
    body = (f"{day},{n},{row[2]}" for day, own in by_day(rows) for n, row in enumerate(own, 1))
    return lines("Settlement date,Settlement period,Import kWh", body), {}


@layout
def numbered_day_rows(rows):
    header = "MPAN,Date," + ",".join(f"kWh_{n},Flag_{n}" for n in range(1, 51))
    body = (f"12,{day}," + ",".join(f"{row[2]},A" for row in own) for day, own in by_day(rows))
    return lines(header, body), {}


def standard_days(rows):
    """Whole days on a clock that never changes, and its zone."""
    zone = timezone(rows[0][0].utcoffset())
    values = [row[2] for row in rows] + [0] * (-len(rows) % 48)
    days = [
        (rows[0][0].date() + timedelta(n), values[48 * n :][:48]) for n in range(len(values) // 48)
    ]
    return days, zone


HALVES = [f"{half // 2 % 24:02}:{half % 2 * 30:02}" for half in range(49)]


@layout
def day_rows(rows):
    days, zone = standard_days(rows)
    body = (f"{day:%d/%m/%Y}," + ",".join(map(str, values)) for day, values in days)
    options = {"units": {"load": "kWh"}, "file_timezone": zone}
    return lines(f"Date,{','.join(HALVES[:48])}", body), options


@layout
def day_rows_by_ends_with_a_total(rows):
    days, zone = standard_days(rows)
    body = (f"{day},{sum(values)}," + ",".join(map(str, values)) for day, values in days)
    return lines(f"Date,Total kWh,{','.join(HALVES[1:])}", body), {"file_timezone": zone}


@layout
def day_rows_with_no_header(rows):
    days, zone = standard_days(rows)
    body = (f"{day}," + ",".join(map(str, values)) for day, values in days)
    return lines(body), {"units": {"load": "kWh"}, "file_timezone": zone}


@layout
def day_columns(rows):
    days, zone = standard_days(rows)
    body = (";".join([HALVES[n], *(comma(day[1][n]) for day in days)]) for n in range(48))
    header = ";".join(["Zeit", *(f"{day:%d.%m.%Y}" for day, _ in days)])
    return lines(header, body), {"units": {"load": "kWh"}, "file_timezone": zone}


@layout
def nem12(rows):
    days, zone = standard_days(rows)
    body = (
        lines(
            f"200,NMI0000001,E1E2B1Q1,{suffix},{suffix},N1,M7,{unit},30,",
            (f"300,{d:%Y%m%d},{','.join(str(v * share) for v in own)},A,,,," for d, own in days),
        )
        for suffix, unit, share in (
            ("B1", "KWH", 3),
            ("E1", "KWH", 0.75),
            ("E2", "KWH", 0.25),
            ("Q1", "KVARH", 2),
        )
    )
    return lines("100,NEM12,202612010000,MDP,RETAIL", body, "900"), {"file_timezone": zone}


@layout
def date_in_parts(rows):
    body = (f"{a.year};{a.month};{a.day};{a.hour};{a.minute};{comma(kwh)}" for a, _, kwh in rows)
    return lines("År;Månad;Dag;Timme;Minut;Förbrukning (kWh)", body), {}


@layout
def date_above_its_rows(rows):
    days = (
        lines(f"Date: {day}", "Time,kWh", (f"{a:%H:%M},{kwh}" for a, _, kwh in own), "")
        for day, own in by_day(rows)
    )
    return lines(days), {}


@layout
def times_as_whole_numbers(rows):
    body = (f"{a:%Y%m%d},{a.hour * 100 + a.minute},{kwh}" for a, _, kwh in rows)
    return lines("Date,Time,kWh", body), {}


@layout
def starts_a_second_late(rows):
    body = (f"{a:%Y-%m-%d %H:%M}:01,{b:%Y-%m-%d %H:%M}:00,{kwh}" for a, b, kwh in rows)
    return lines("Start,End,kWh", body), {}
