"""How the site file names points: `DEVICE.POINT`, alone or in sums."""

import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

POINT_NAME = r"[^\W\d]\w*"

_TERM = re.compile(rf"\s*+([+-]?+)\s*+(\S.*?)\.({POINT_NAME})\s*(?=[+-]|$)")


class Term(NamedTuple):
    sign: int
    device: str
    """A device, or a heat circuit."""
    point: str


def parse_sum(text: str) -> tuple[Term, ...]:
    terms: list[Term] = []
    text, at = text.replace("−", "-"), 0
    while at < len(text) or not terms:
        if not (match := _TERM.match(text, at)):
            raise ValueError('must be points with + or - between, like "grid.power - wind.power"')
        terms.append(Term(-1 if match[1] == "-" else 1, match[2], match[3]))
        at = match.end()
    return tuple(terms)


def parse_point(text: str) -> Term:
    terms = parse_sum(text)
    if len(terms) > 1:
        raise ValueError('must be one point, like "plc.flow"')
    return terms[0]


def _a_sum(text: str) -> str:
    parse_sum(text)
    return text


def _a_signed_point(text: str) -> str:
    parse_point(text)
    return text


def _a_point(text: str) -> str:
    if parse_point(text).sign < 0:
        raise ValueError('must be one point, like "plc.flow"')
    return text


Sum = Annotated[str, Field(max_length=100_000), AfterValidator(_a_sum)]
OnePoint = Annotated[str, Field(max_length=300), AfterValidator(_a_point)]
SignedPoint = Annotated[str, Field(max_length=300), AfterValidator(_a_signed_point)]
