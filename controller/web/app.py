"""The routes. docs/status-page.md describes them for those who program against them."""

import time
from collections.abc import Callable
from datetime import date, timedelta
from typing import TypeVar

import structlog
from flask import Flask, Response, jsonify, request
from werkzeug.exceptions import BadRequest, HTTPException, NotFound

from config.errors import OperationError
from config.schema import SiteConfig
from controller.runtime.status import Status
from controller.web.access import Access
from controller.web.answers import Answers

MOST_DAYS = 366
_LOCKED_DOWN = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_PAGE_POLICY = (
    f"{_LOCKED_DOWN}; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "require-trusted-types-for 'script'"
)
# A report is one file with its style inside, so that it can be mailed. It has no script.
_REPORT_POLICY = f"{_LOCKED_DOWN}; style-src 'unsafe-inline'; img-src data:"
_HEADERS = {
    "Content-Security-Policy": _PAGE_POLICY,
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_T = TypeVar("_T")
_log = structlog.get_logger()


def create_app(config: SiteConfig, status: Callable[[], Status]) -> Flask:
    app = Flask(__name__)
    app.before_request(Access(config.web).check)
    app.after_request(_with_headers)
    app.register_error_handler(Exception, _Failures().answer)
    answers = Answers(config, status)

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/api/v1/site")
    def site() -> Response:
        return _json(answers.site_json())

    @app.get("/api/v1/status")
    def now() -> Response:
        return _json(answers.status_json())

    @app.get("/api/v1/today")
    def today() -> Response:
        return _json(answers.today_json())

    @app.get("/api/v1/earnings")
    def earnings() -> Response:
        return _json(answers.earnings_json())

    @app.get("/api/v1/days")
    def days() -> Response:
        return _json(answers.days_json(*_asked_days(answers.today())))

    @app.get("/api/v1/days/<text>")
    def day(text: str) -> Response:
        return _json(_found(answers.day_json(_date(text))))

    @app.get("/reports/<text>.html")
    def report(text: str) -> Response:
        html = _found(answers.day_html(_date(text)))
        return Response(html, headers={"Content-Security-Policy": _REPORT_POLICY})

    @app.get("/healthz")
    def health() -> tuple[Response, int]:
        present = status()
        healthy = bool(present.making_progress)
        summary = jsonify(ok=healthy, mode=present.mode, alarms=len(present.alarms))
        return summary, 200 if healthy else 503

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(answers.metrics(), content_type="text/plain; version=0.0.4; charset=utf-8")

    return app


class _Failures:
    """Answers every failure in JSON. A crash is logged, though at most once a minute."""

    def __init__(self) -> None:
        self._quiet_until_s = 0.0

    def answer(self, error: Exception) -> Response:
        if isinstance(error, HTTPException):
            response = jsonify(error=error.description)
            response.status_code = error.code or 500
            response.headers.extend(h for h in error.get_headers() if h[0] != "Content-Type")
        elif isinstance(error, OperationError):
            response = jsonify(error=str(error))
            response.status_code = 503
        else:
            if time.monotonic() >= self._quiet_until_s:
                self._quiet_until_s = time.monotonic() + 60
                _log.error("web_request_failed", route=request.endpoint, exc_info=error)
            response = jsonify(error="the request failed; the daemon's log has the cause")
            response.status_code = 500
        return response


def _with_headers(response: Response) -> Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _asked_days(today: date) -> tuple[date, date]:
    """The first and the last day. As on the command line, `to` is excluded."""
    most = timedelta(days=MOST_DAYS)
    first, end = (_date(text) if (text := request.args.get(n)) else None for n in ("from", "to"))
    end = end or (first + most if first else today + timedelta(days=1))
    first = first or end - most
    if not first < end <= first + most:
        raise BadRequest(f"`to` must be 1 to {MOST_DAYS} days after `from`")
    return first, end - timedelta(days=1)


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise BadRequest("write a date as 2026-02-05") from None
    if not 1970 <= day.year <= 2200:
        raise BadRequest("the date is outside the years 1970 to 2200")
    return day


def _found(answer: _T | None) -> _T:
    if answer is None:
        raise NotFound("there is no report for that day")
    return answer


def _json(body: bytes) -> Response:
    return Response(body, mimetype="application/json")
