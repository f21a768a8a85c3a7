"""A site with a feed, on a clock that the test moves."""

from adapters.stepped_clock import SteppedClock
from config.schema import SiteConfig
from tests.adapters.files.saved import utc


def clock_at(text):
    return SteppedClock(utc(text))


def site(folder, price=None, weather=None, fuel=None, export=None, **table):
    document = {
        "site": {"timezone": "Europe/Copenhagen", **table},
        "generators": [{"name": "unit", "capacity_kw": 100, "cost_per_kwh": 0.05}],
        "grid": {"price": price, "export": export},
        "fuel": fuel,
        "weather": weather,
    }
    return SiteConfig.model_validate(document, context={"folder": folder})


def run_for(book, clock, *, minutes, step=1):
    for _ in range(minutes // step):
        book.refresh()
        clock.advance(60 * step)
