"""ENTSO-E's price document, A44, whether downloaded or fetched."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import ElementTree

from adapters.files.intervals import Floats, Intervals
from adapters.files.sheets import NoDataError, check_size, shown
from config.errors import InputError
from config.zones import zone_name

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
# From then on the coupled auction is in quarter-hours. Before, those were another auction's.
_QUARTER_HOURS_FROM_S = datetime.fromisoformat("2025-09-30T22:00Z").timestamp()


@dataclass(frozen=True)
class Period:
    zone: str
    currency: str
    step_s: int
    per_kwh: Intervals


def read_periods(text: str, where: str) -> tuple[list[Period], list[str]]:
    """The coupled day-ahead auction's periods, and notes on what was left out."""
    series = _document(text, where).findall("{*}TimeSeries")
    wanted = [
        one
        for one in series
        if _text(one, "contract_MarketAgreement.type") in ("", "A01")
        and _text(one, _SEQUENCE) in ("", "1")
    ]
    if not wanted:
        other = ", only those of other auctions" if series else ""
        raise NoDataError(f"{where}: holds no prices of the day-ahead auction{other}")
    periods, points = [], 0
    for one in wanted:
        try:
            for period in _periods(one, where):
                check_size(where, points := points + len(period.per_kwh))
                periods.append(period)
        except ValueError as error:
            raise InputError(f"{where}: TimeSeries {series.index(one) + 1}: {error}") from error
    left_out = f"{where}: left out the prices of other auctions than the coupled day-ahead one"
    return periods, [left_out] if len(wanted) < len(series) else []


def merge_periods(periods: list[Period], where: str) -> Intervals:
    """One series. Where resolutions overlap, the one that the auction had at the time wins."""
    layers: dict[tuple[bool, int], list[Intervals]] = {}
    for period in periods:
        recent = bool(period.per_kwh.start_s[0] >= _QUARTER_HOURS_FROM_S)
        standing = -period.step_s if recent else period.step_s
        layers.setdefault((recent, standing), []).append(period.per_kwh)
    merged = Intervals.empty()
    for _, parts in sorted(layers.items()):
        layer = Intervals.joined([part.known() for part in parts])
        again = np.diff(layer.start_s) == 0
        if (np.diff(layer.values)[again] != 0).any():
            raise InputError(f"{where}: gives two different prices for the same time")
        merged = merged.overlaid(layer.where(np.append(True, ~again)[: len(layer)]))
    return merged


def _document(text: str, where: str) -> Element:
    check_size(where, text.count("<Point"), text.count("<"))
    try:
        root: Element = ElementTree.fromstring(text.strip(), forbid_dtd=True)
    except (ElementTree.ParseError, ValueError) as error:
        cause = error if isinstance(error, ElementTree.ParseError) else "it declares a DOCTYPE"
        raise InputError(f"{where}: is not an ENTSO-E price document: {cause}") from error
    name = root.tag.rpartition("}")[2]
    if name == "Acknowledgement_MarketDocument":
        reason = _text(root, "Reason/{*}text")
        if reason.startswith("No matching data"):
            raise NoDataError(f"{where}: holds no prices: no matching data")
        raise InputError(f"{where}: is a refusal: {reason!r}")
    if name != "Publication_MarketDocument" or _text(root, "type") not in ("", "A44"):
        raise InputError(f"{where}: is not an ENTSO-E price document (A44), but {shown(name)}")
    return root


def _periods(series: Element, where: str) -> Iterator[Period]:
    measure = _text(series, "price_Measure_Unit.name").upper()
    currency = _text(series, "currency_Unit.name")
    if measure not in ("MWH", "KWH") or not currency.isalpha():
        raise ValueError("names no currency, or no price per MWh or kWh")
    for period in series.findall("{*}Period"):
        start_s, end_s = (_seconds(period, edge) for edge in ("start", "end"))
        resolution = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", _text(period, "resolution"))
        if not resolution or end_s <= start_s:
            raise ValueError("a period has no resolution such as PT15M, or ends before it starts")
        step_s = int(resolution[1]) * (60 if resolution[2] == "M" else 3600)
        check_size(where, (end_s - start_s) // step_s)
        starts = np.arange(start_s, end_s, step_s)
        prices = _prices(period, len(starts))
        if _text(series, "curveType") == "A03":  # Leaves out a price that equals the one before.
            given = np.where(np.isnan(prices), 0, np.arange(len(prices)))
            prices = prices[np.maximum.accumulate(given)]
        intervals = Intervals(starts, starts + step_s, prices)
        zone = zone_name(_text(series, "in_Domain.mRID"))
        yield Period(zone, currency, step_s, intervals.scaled(1e-3 if measure == "MWH" else 1))


def _prices(period: Element, count: int) -> Floats:
    prices = np.full(count, np.nan)
    for point in period.findall("{*}Point"):
        position, price = int(_text(point, "position")), float(_text(point, "price.amount"))
        if not 1 <= position <= count or not math.isfinite(price):
            raise ValueError(f"position {position} lies outside its period, or has no price")
        prices[position - 1] = price
    return prices


def _seconds(period: Element, edge: str) -> int:
    time = datetime.fromisoformat(_text(period, f"timeInterval/{{*}}{edge}"))
    if time.tzinfo is None or not 1970 <= time.year <= 2200:
        raise ValueError(f"a period's {edge} is not a UTC time in the years 1970 to 2200")
    return int(time.timestamp())


def _text(element: Element, path: str) -> str:
    return element.findtext(f"{{*}}{path}", "").strip()
