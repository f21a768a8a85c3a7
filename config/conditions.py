"""Conditions on a device's points, such as `breaker and not (mode in (0, 2) or rpm < 100)`."""

import ast
import operator
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from config.base import Table

_COMPARISONS: dict[type[ast.cmpop], Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda value, codes: value in codes,
    ast.NotIn: lambda value, codes: value not in codes,
}
_FORM = 'must be points, compared with numbers and joined by and, or, not: "ready and rpm > 100"'

Values = Callable[[str], float | None]
"""A point's value by its name, or None if it cannot be read."""
Test = Callable[[Values], bool | None]


def holds(condition: str, values: Values) -> bool | None:
    """None if the answer hangs on a point that cannot be read."""
    return _parsed(condition)[0](values)


def points_in(condition: str) -> tuple[str, ...]:
    return _parsed(condition)[1]


@cache
def _parsed(condition: str) -> tuple[Test, tuple[str, ...]]:
    try:
        tree = ast.parse(condition.strip(), mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise ValueError(_FORM) from error
    names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]
    return _test(tree), tuple(dict.fromkeys(names))


def _test(node: ast.expr) -> Test:
    match node:
        case ast.Name(name):
            return _comparison(name, operator.ne, 0)
        case ast.Compare(ast.Name(name), [how], [other]) if type(how) in _COMPARISONS:
            if not isinstance(how, ast.In | ast.NotIn):
                return _comparison(name, _COMPARISONS[type(how)], _number(other))
            codes = other.elts if isinstance(other, ast.Tuple | ast.List) else [other]
            return _comparison(name, _COMPARISONS[type(how)], [*map(_number, codes)])
        case ast.UnaryOp(ast.Not(), operand):
            inner = _test(operand)
            return lambda values: None if (found := inner(values)) is None else not found
        case ast.BoolOp(how, parts):
            return _joined([*map(_test, parts)], decisive=isinstance(how, ast.Or))
    raise ValueError(_FORM)


def _number(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as number):
            return number
        case ast.UnaryOp(ast.USub(), operand):
            return -_number(operand)
    raise ValueError(_FORM)


def _comparison(name: str, compare: Callable[[Any, Any], bool], other: object) -> Test:
    return lambda values: None if (value := values(name)) is None else compare(value, other)


def _joined(parts: list[Test], *, decisive: bool) -> Test:
    def test(values: Values) -> bool | None:
        found = [part(values) for part in parts]
        if decisive in found:
            return decisive
        return None if None in found else not decisive

    return test


def _valid(condition: str) -> str:
    _parsed(condition)
    return condition


Condition = Annotated[str, Field(max_length=300), AfterValidator(_valid)]


class When(Table):
    """States as conditions on the device's points, such as `"breaker and rpm > 100"`. Powers are
    in kW. `running`, `cooling` and `starting` are tried in that order, where there is no `state`
    point to read; if none holds, the unit is stopped."""

    running: Condition | None = None
    """The engine runs."""
    cooling: Condition | None = None
    """It is on its way to rest."""
    starting: Condition | None = None
    """It is on its way to load."""
    on_load: Condition | None = None
    """Its breaker is closed. Until then, a running engine counts as starting."""
    faulted: Condition | None = None
    """It has tripped."""
    local: Condition | None = None
    """It takes no commands."""
    requested: Condition | None = None
    """A start stands in the controller. By default, read from a start that is a level."""
    asleep: Condition | None = None
    """An inverter makes nothing, whatever its `power` reads."""

    @property
    def points(self) -> set[str]:
        return {name for _, condition in self if condition for name in points_in(condition)}
