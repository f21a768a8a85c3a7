"""A measured value beside its target, and how a list of them is shown."""

import os
import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from rich import box
from rich.table import Table


@dataclass(frozen=True, slots=True)
class Figure:
    name: str
    measured: float | None
    """None if it could not be measured. `detail` then says why."""
    target: float
    unit: str
    detail: str = ""
    at_least: bool = False
    """Whether the target is a least value. Otherwise it is a greatest one."""

    @property
    def met(self) -> bool | None:
        if self.measured is None:
            return None
        return self.measured >= self.target if self.at_least else self.measured <= self.target


def figures_document(figures: Sequence[Figure]) -> dict[str, Any]:
    return {
        "machine": _machine(),
        "figures": [asdict(figure) | {"met": figure.met} for figure in figures],
    }


def figures_table(figures: Sequence[Figure]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, caption=_machine(), caption_justify="left")
    table.add_column("Benchmark")
    table.add_column("Measured", justify="right", no_wrap=True)
    table.add_column("Target", justify="right", no_wrap=True)
    table.add_column("Result", no_wrap=True)
    table.add_column("Detail")
    for figure in figures:
        table.add_row(
            figure.name,
            "" if figure.measured is None else _amount(figure.measured, figure.unit),
            f"{'≥' if figure.at_least else '≤'} {_amount(figure.target, figure.unit)}",
            {True: "met", False: "MISSED", None: "not run"}[figure.met],
            figure.detail,
        )
    return table


def _amount(value: float, unit: str) -> str:
    return f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{value:.3g} {unit}"


def _machine() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
