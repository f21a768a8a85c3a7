import socket
import time

import pytest

from adapters.http import request
from config.errors import OperationError
from tests.adapters.feeds.feed_server import Answer


def test_a_body_is_posted_and_any_status_is_a_reply(server):
    server.answer = Answer("busy", 503, {"Retry-After": "7"})
    reply = request(server.url, body=b"{}", headers={"Content-Type": "application/json"})
    assert (reply.status, reply.body, reply.retry_after_s) == (503, b"busy", 7)
    assert server.calls[0].body == b"{}"


def test_a_date_to_retry_at_counts_from_the_clock_of_the_server(server):
    dates = {
        "Date": "Thu, 15 Jan 2026 06:00:00 GMT",
        "Retry-After": "Thu, 15 Jan 2026 06:10:00 GMT",
    }
    server.answer = Answer("", 429, dates)
    assert request(server.url).retry_after_s == 600


@pytest.mark.parametrize("opening", [b"HTTP/1.0 200 OK\r\nX-Slow: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_reply_that_trickles_in_for_ever_is_cut_off(server, opening):
    def trickle(connection):
        connection.write(opening)
        while True:
            connection.write(b"x")
            time.sleep(0.01)

    server.answer = trickle
    with pytest.raises(OperationError, match=r"no (full )?reply"):
        request(server.url, timeout_s=0.2)


def test_a_reply_that_is_cut_short_is_not_taken(server):
    server.answer = Answer("12", headers={"Content-Length": "5"})
    with pytest.raises(OperationError, match="cut short"):
        request(server.url)


def test_a_refused_connection_does_not_show_the_address():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(OperationError) as caught:
            request(f"http://127.0.0.1:{closed.getsockname()[1]}/?token=secret")
    assert str(caught.value) == "no connection: Connection refused"
