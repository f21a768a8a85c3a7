import pytest

from tests.adapters.feeds.feed_server import TOKEN, TOKEN_SECRET, FeedServer
from tests.adapters.feeds.feed_site import clock_at


@pytest.fixture
def clock():
    return clock_at("2026-01-15T06:00")


@pytest.fixture
def server(clock, monkeypatch):
    monkeypatch.setenv(TOKEN_SECRET, TOKEN)
    with FeedServer(clock.now) as server:
        yield server
