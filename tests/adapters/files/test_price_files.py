import json
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from adapters.files.options import ReadOptions
from adapters.files.prices import read_prices
from config.feeds import PriceConfig
from tests.adapters.feeds.feed_server import acknowledgement, publication, time_series
from tests.adapters.files.saved import ZONE, hourly, noted, read, refusal, save, utc

METER = "time,load_kw\n" + "".join(f"2026-01-15T0{hour}:00Z,{hour}\n" for hour in range(4))
START = utc("2026-01-15T01:00")
ENERGINET = (
    "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR\n"
    "2026-01-15 02:00;2026-01-15 03:00;DK1;-37,5;-5,000000\n"
    "2026-01-15 02:00;2026-01-15 03:00;DK2;750,0;100,000000\n"
    "2026-01-15 01:00;2026-01-15 02:00;DK1;600,0;80,000000\n"
    "2026-01-15 01:00;2026-01-15 02:00;DK2;750,0;100,000000\n"
)
NEW_ENTSOE = (
    "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)\n"
    + "".join(
        f"15/01/2026 0{hour}:00:00 - 15/01/2026 0{hour + 1}:00:00,"
        f"BZN|DK1,Sequence {sequence},{price},\n"
        for hour, sequence, price in [(2, 2, 7), (2, 1, 80), (3, 1, -5), (3, 2, 7)]
    )
)
EXPORTS = {
    "Energinet": ENERGINET,
    "ENTSO-E": '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DK1"\n'
    '"15.01.2026 02:00 - 15.01.2026 03:00","80.00","EUR"\n'
    '"15.01.2026 03:00 - 15.01.2026 04:00","-5.00","eur"\n'
    '"15.01.2026 04:00 - 15.01.2026 05:00","-",""\n',
    "ENTSO-E, with sequences": NEW_ENTSOE,
    "ENTSO-E, XML": publication(
        time_series(START, [7] * 8, sequence=2, zone="10YDK-1--------W"),
        time_series(START, [70, 70, 90, 90, -5, -5, -5, -5], zone="10YDK-1--------W"),
        time_series(START, [9] * 8, zone="10YDK-2--------M"),
    ),
    "a column per zone": "Start;DK1 [€/MWh];DK2 [€/MWh]\n15.01.2026 02:00;80,00;1\n"
    "15.01.2026 03:00;-5,00;1\n",
    "Energy-Charts, CSV": 'Date (GMT+1),Day Ahead Auction (DK1)\n,"Price (EUR/MWh, EUR/tCO2)"\n'
    "2026-01-15T02:00+01:00,80\n2026-01-15T03:00+01:00,-5\n",
    "Energy-Charts": json.dumps(
        {"unix_seconds": [1768438800, 1768442400], "price": [80, -5], "unit": "No Unit"}
    ),
    "aWATTar": json.dumps(
        {
            "data": [
                {
                    "start_timestamp": at,
                    "end_timestamp": at + 3_600_000,
                    "marketprice": price,
                    "unit": "Eur/MWh",
                }
                for at, price in [(1768438800000, 80), (1768442400000, -5)]
            ]
        }
    ),
}


def joined(folder, export, slot_minutes=60, **options):
    return read(folder, METER, slot_minutes, prices=save(folder, export, "prices"), **options)


def refused(folder, export, **options):
    return refusal(folder, METER, prices=save(folder, export, "prices"), **options)


@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_is_joined_to_the_meter_over_their_overlap(tmp_path, kind):
    trace = joined(tmp_path, EXPORTS[kind], zone="dk1")
    assert (trace.start, trace.load_kw.tolist()) == (START, [1, 2])
    assert trace.price_per_kwh == pytest.approx([0.08, -0.005])
    assert noted(trace, "left out 2 slot(s) that have no price")


def test_hourly_prices_hold_for_each_quarter_hour(tmp_path):
    trace = joined(tmp_path, ENERGINET, 15, zone="DK1")
    assert trace.price_per_kwh.tolist() == [0.08] * 4 + [-0.005] * 4


@pytest.mark.parametrize("kind", ["Energinet", "ENTSO-E, XML", "a column per zone"])
def test_several_zones_need_the_zone_option(tmp_path, kind):
    assert "--zone" in refused(tmp_path, EXPORTS[kind])


@pytest.mark.parametrize("kind", ["Energinet", "ENTSO-E", "ENTSO-E, XML", "a column per zone"])
def test_a_zone_that_the_export_lacks_is_refused(tmp_path, kind):
    assert "has no zone 'SE3'" in refused(tmp_path, EXPORTS[kind], zone="SE3")


def test_the_zone_of_the_site_file_settles_it_too(tmp_path):
    trace = joined(tmp_path, ENERGINET, tariff=PriceConfig(zone="DK2"))
    assert trace.price_per_kwh.tolist() == [0.1, 0.1] and noted(trace, "zone DK2")


def test_the_column_in_the_currency_of_the_site_is_taken(tmp_path):
    trace = joined(tmp_path, ENERGINET, zone="DK1", currency="DKK")
    assert trace.price_per_kwh.tolist() == [0.6, -0.0375]


def test_an_empty_price_is_taken_from_another_currency_that_has_a_rate(tmp_path):
    tariff = PriceConfig(exchange_rates={"EUR": 7.0})
    trace = joined(
        tmp_path, ENERGINET.replace("600,0", ""), zone="DK1", currency="DKK", tariff=tariff
    )
    assert trace.price_per_kwh.tolist() == [0.56, -0.0375]


@pytest.mark.parametrize("kind", EXPORTS)
def test_another_currency_needs_an_exchange_rate(tmp_path, kind):
    assert "exchange_rates" in refused(tmp_path, EXPORTS[kind], zone="DK1", currency="SEK")
    tariff = PriceConfig(exchange_rates={"EUR": 11.0})
    trace = joined(tmp_path, EXPORTS[kind], zone="DK1", currency="SEK", tariff=tariff)
    assert trace.price_per_kwh == pytest.approx([0.88, -0.055]) and noted(trace, "EUR to SEK at 11")


@pytest.mark.parametrize("unit", ["TRY/MWh", "zł/kWh", "øre/kWh", "$/MWh", "p/kWh"])
def test_a_currency_in_the_header_of_a_trace_is_never_ignored(tmp_path, unit):
    assert "currency is EUR" in refusal(tmp_path, hourly(5).replace("_per_kwh", f" ({unit})"))


def test_an_unknown_name_in_a_currency_column_is_never_ignored(tmp_path):
    assert "in KČ" in refused(tmp_path, "time,price_per_kwh,currency\n2026-01-15T01:00Z,2,Kč\n")


def test_tariffs_are_added_to_market_prices_but_not_to_those_of_a_trace(tmp_path):
    tariff = PriceConfig(tax_per_kwh=0.02, vat_percent=25)
    market = joined(tmp_path, ENERGINET, zone="DK1", tariff=tariff)
    assert market.price_per_kwh == pytest.approx([0.125, 0.01875])
    own = read(tmp_path, hourly(5), tariff=tariff)
    assert own.price_per_kwh[0] == 1 and noted(own, "include the site's tariffs")


def test_a_meter_export_alone_gets_the_fixed_price_of_the_site(tmp_path):
    trace = read(tmp_path, METER, tariff=PriceConfig(price_per_kwh=0.2, tax_per_kwh=0.05))
    assert trace.price_per_kwh.tolist() == [0.25] * 4


def test_each_file_has_its_own_time_zone_option(tmp_path):
    export = "time,price_per_kwh\n2026-01-15 02:00,0.1\n"
    assert joined(tmp_path, export, file_timezone=ZoneInfo("UTC")).start == START
    assert joined(tmp_path, export, prices_timezone=ZoneInfo("UTC")).load_kw.tolist() == [2]


@pytest.mark.parametrize(("day", "expected"), [("2025-09-01", 0.05), ("2025-10-02", 0.025)])
def test_of_two_resolutions_the_one_that_the_auction_had_then_is_taken(tmp_path, day, expected):
    start = utc(f"{day}T00:00")
    export = publication(time_series(start, [10, 20, 30, 40]), time_series(start, [50], minutes=60))
    signal, _ = read_prices(save(tmp_path, export), ZONE, ReadOptions())
    assert signal.intervals.values.mean() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("export", "message"),
    [
        ("time,price_per_kwh\n2025-01-15T00:00Z,1\n", "they have no slot in common"),
        (
            "time,price_per_kwh\n2026-01-15T00:00Z,1\n2026-01-15T02:00Z,1\n",
            "row 3: comes after a gap",
        ),
        ('{"records": []}', "holds no records"),
        (METER, "has no price column"),
        (acknowledgement("No matching data found"), "holds no prices"),
        (publication(time_series(START, [7] * 4, sequence=2)), "only those of other auctions"),
        (publication(time_series(START, [7] * 4), time_series(START, [8] * 4)), "two different"),
        (publication(time_series(START, [1, 2, 2, 3], curve="A01")), "a gap from 2026-01-15 01:30"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "declares a DOCTYPE"),
    ],
)
def test_an_export_that_is_of_no_use_is_refused(tmp_path, export, message):
    assert message in refused(tmp_path, export)


@pytest.mark.parametrize(
    ("name", "zone", "start", "end", "first"),
    [
        ("awattar-at-2024-05-12.json", None, "2024-05-11T22:00", "2024-05-12T22:00", 63.18),
        (
            "energinet-elspotprices-2024-10-27.json",
            "DK1",
            "2024-10-26T22:00",
            "2024-10-27T23:00",
            92.220001,
        ),
        ("energinet-elspotprices.csv", "DK1", "2024-01-21T06:00", "2024-03-31T22:00", 43.959999),
        ("entsoe-a44-de-a03-overlap.xml", None, "2024-10-05T22:00", "2024-10-07T22:00", 67.04),
        ("entsoe-prices-dk1-2023.csv", None, "2022-12-31T23:00", "2023-05-26T22:00", 2.01),
        ("entsoe-prices-dk1-2025-15min.csv", None, "2024-12-31T23:00", "2025-01-24T18:15", 2.16),
    ],
)
def test_a_real_export_loads_without_a_gap(name, zone, start, end, first):
    path = Path(__file__).parents[4] / "shared" / "data" / "exports" / name
    if not path.exists():
        pytest.skip("the publishers' exports are not here")
    prices = read_prices(path, ZoneInfo("Asia/Tokyo"), ReadOptions(zone=zone))[0].intervals.known()
    assert (prices.start_s[0], prices.end_s[-1]) == (utc(start).timestamp(), utc(end).timestamp())
    assert (prices.start_s[1:] == prices.end_s[:-1]).all()
    assert prices.values[0] == pytest.approx(first / 1000)
