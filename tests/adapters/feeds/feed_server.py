"""A loopback server that answers as the price services and Open-Meteo do.

with FeedServer(clock.now) as server:
    document["grid"] = {"price": server.price_table("energi_data_service")}
    document["weather"] = server.weather_table()
"""

import json
import threading
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

CET = ZoneInfo("Europe/Berlin")
QUARTER, HOUR = timedelta(minutes=15), timedelta(hours=1)
TOKEN, TOKEN_SECRET = "5f3c9a1e-77b2-4d0e-a6c4-0123456789ab", "TEST_FEED_TOKEN"
DKK_PER_EUR = 7.5
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"


def rising_price(at):
    """EUR/MWh: ten times the UTC hour, less 20, and 0, 1, 2 and 3 more by quarter-hour."""
    return 10.0 * at.hour - 20 + at.minute // 15


@dataclass
class Answer:
    body: str | bytes = ""
    status: int = 200
    headers: dict = field(default_factory=dict)


@dataclass
class Call:
    at: datetime
    path: str
    query: dict
    headers: dict
    body: bytes


class FeedServer:
    """`now` gives the time, and `price` the EUR/MWh of the quarter-hour that starts at a UTC time.

    Tomorrow's prices appear at `published_at`, Central European time. While `answer` is set, to an
    Answer or to a function that writes to the connection, it is given instead. `calls` is the log.
    """

    def __init__(self, now, price=rising_price):
        self.now, self.price = now, price
        self.published_at = time(12, 45)
        self.answer = None
        self.calls = []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.feeds = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def price_table(self, source):
        """`[grid.price]` for that service. `entsoe` needs TOKEN in the variable TOKEN_SECRET."""
        zone = {"awattar": "AT", "entsoe": "DE-LU"}.get(source, "DK1")
        token = {"token_secret": TOKEN_SECRET} if source == "entsoe" else {}
        return {"source": source, "zone": zone, "url": f"{self.url}/{source}", **token}

    def weather_table(self):
        return {"latitude": 56.2, "longitude": 10.2, "url": f"{self.url}/open_meteo"}

    def _published(self, start, end, step=QUARTER):
        local = self.now().astimezone(CET)
        days = 2 if local.time() >= self.published_at else 1
        end = min(end, _midnight(local.date() + timedelta(days)))
        return [start + step * index for index in range((end - start) // step)]

    def energi_data_service(self, query):
        start, end = (
            datetime.fromisoformat(query[key]).replace(tzinfo=CET).astimezone(UTC)
            for key in ("start", "end")
        )
        areas = json.loads(query.get("filter", "{}")).get("PriceArea", ["DK1", "DK2"])
        records = [
            {
                "TimeUTC": f"{at:%Y-%m-%dT%H:%M:%S}",
                "TimeDK": f"{at.astimezone(CET):%Y-%m-%dT%H:%M:%S}",
                "PriceArea": area,
                "DayAheadPriceEUR": self.price(at),
                "DayAheadPriceDKK": self.price(at) * DKK_PER_EUR,
            }
            for at in self._published(start, end)
            for area in areas
        ][: int(query.get("limit", 100)) or None]
        return Answer(json.dumps({"total": len(records), "records": records}))

    def entsoe(self, query):
        if query.get("securityToken") != TOKEN:
            return Answer("<html><body>Unauthorized</body></html>", 401)
        if query["documentType"] != "A44" or query["in_Domain"] != query["out_Domain"]:
            return Answer(acknowledgement("The combination of parameters is not valid"), 400)
        start, end = (
            datetime.strptime(f"{query[key]}Z", "%Y%m%d%H%M%z")
            for key in ("periodStart", "periodEnd")
        )
        series = []
        for day in sorted({at.astimezone(CET).date() for at in self._published(start, end)}):
            quarters = self._published(_midnight(day), _midnight(day + timedelta(1)))
            prices = [self.price(at) for at in quarters]
            zone = query["in_Domain"]
            if SEQUENCE not in query:
                series.append(time_series(quarters[0], [777] * len(prices), sequence=2, zone=zone))
            series.append(time_series(quarters[0], prices, zone=zone))
        return Answer(publication(*series) if series else acknowledgement("No matching data found"))

    def awattar(self, query):
        start, end = (datetime.fromtimestamp(int(query[k]) / 1000, UTC) for k in ("start", "end"))
        data = [
            {
                "start_timestamp": int(at.timestamp()) * 1000,
                "end_timestamp": int((at + HOUR).timestamp()) * 1000,
                "marketprice": sum(self.price(at + QUARTER * index) for index in range(4)) / 4,
                "unit": "Eur/MWh",
            }
            for at in self._published(start, end, HOUR)
        ]
        return Answer(json.dumps({"object": "list", "data": data}))

    def energy_charts(self, query):
        start, end = (datetime.fromtimestamp(int(query[key]), UTC) for key in ("start", "end"))
        if not (quarters := self._published(start, end)):
            return Answer("no content available", 404)
        document = {
            "license_info": "CC BY 4.0",
            "unix_seconds": [int(at.timestamp()) for at in quarters],
            "price": [self.price(at) for at in quarters],
            "unit": "No Unit",
            "deprecated": False,
        }
        return Answer(json.dumps(document))

    def open_meteo(self, query):
        """The temperature is the UTC hour, and the wind 5 m/s."""
        today = self.now().replace(hour=0, minute=0, second=0, microsecond=0)
        hours = range(-24 * int(query.get("past_days", 0)), 24 * int(query.get("forecast_days", 7)))
        times = [today + HOUR * hour for hour in hours]
        unix = query.get("timeformat") == "unixtime"
        speed, unit = (5.0, "m/s") if query.get("wind_speed_unit") == "ms" else (18.0, "km/h")
        hourly = {
            "time": [int(at.timestamp()) if unix else f"{at:%Y-%m-%dT%H:%M}" for at in times],
            "temperature_2m": [at.hour for at in times],
            "wind_speed_10m": [speed] * len(times),
        }
        units = {"temperature_2m": "°C", "wind_speed_10m": unit}
        return Answer(
            json.dumps({"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly})
        )


def time_series(start, prices, *, minutes=15, sequence=1, zone="10Y1001A1001A82H", curve="A03"):
    """ENTSO-E's TimeSeries, in which a price equal to the one before is left out."""
    end = start + timedelta(minutes=minutes * len(prices))
    points = "".join(
        f"<Point><position>{index + 1}</position><price.amount>{price}</price.amount></Point>"
        for index, price in enumerate(prices)
        if index == 0 or price != prices[index - 1]
    )
    return (
        f"<TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID><{SEQUENCE}>{sequence}</{SEQUENCE}>"
        "<contract_MarketAgreement.type>A01</contract_MarketAgreement.type>"
        "<currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>"
        f"<Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"
    )


def publication(*series):
    return (
        '<?xml version="1.0" encoding="utf-8"?><Publication_MarketDocument '
        'xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"><type>A44</type>'
        f"{''.join(series)}</Publication_MarketDocument>"
    )


def acknowledgement(reason):
    return (
        "<Acknowledgement_MarketDocument "
        'xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">'
        f"<Reason><code>999</code><text>{reason}</text></Reason></Acknowledgement_MarketDocument>"
    )


def _midnight(day):
    return datetime.combine(day, time(), CET).astimezone(UTC)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        feeds, address = self.server.feeds, urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        feeds.calls.append(Call(feeds.now(), address.path, query, dict(self.headers), sent))
        answer = feeds.answer or getattr(feeds, address.path.strip("/"))(query)
        try:
            answer(self.wfile) if callable(answer) else self._send(answer)
        except ConnectionError:
            self.close_connection = True

    do_POST = do_GET

    def _send(self, answer):
        body = answer.body.encode() if isinstance(answer.body, str) else answer.body
        self.send_response_only(answer.status)
        for name, value in {"Content-Length": len(body), **answer.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
