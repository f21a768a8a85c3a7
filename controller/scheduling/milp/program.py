"""A sparse program laid out by slot, and the only calls to HiGHS."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from controller.scheduling.compiled import highs
from controller.scheduling.model import Floats

Columns = NDArray[np.int64]
Term = tuple[ArrayLike, Columns]
"""Coefficients and their columns."""

_LEAST_MONEY = 1e-6
_FEW_COLUMNS = 1000
"""Up to here, presolve and the restarts that come with it cost more than they save."""
_SMALL_COLUMNS = 3000
"""Up to here, so do the search for a first point and strong branching."""
_MANY_COLUMNS = 20_000
"""From here on, the interior point method is quicker than the simplex method."""
_DEVEX = 1


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    values: Floats | None = None
    """By column. None if the solver found no point."""
    bound: float = -math.inf
    finished: bool = False
    duals: Floats = field(default_factory=lambda: np.zeros(0))
    """By row, for a relaxation that was solved."""
    seconds: float = math.inf
    """What such a relaxation took, as the solver counts."""


class Program:
    """Columns and rows come in blocks whose first axis is the slot."""

    def __init__(self) -> None:
        self.cost = np.zeros(0)
        self.lowest = np.zeros(0)
        self.highest = np.zeros(0)
        self.whole = np.zeros(0, dtype=bool)
        self._entries: list[tuple[Floats, Columns, Columns]] = []
        self._limits: list[Floats] = []
        self._row_slots: list[Columns] = []
        self._equal: list[NDArray[np.bool_]] = []
        self._rows = 0

    def columns(
        self, shape: tuple[int, ...], highest: ArrayLike, cost: ArrayLike = 0.0, whole: bool = False
    ) -> Columns:
        """New variables from zero to `highest`."""
        first, size = len(self.cost), math.prod(shape)
        self.cost = np.append(self.cost, np.full(shape, cost))
        self.lowest = np.append(self.lowest, np.zeros(size))
        self.highest = np.append(self.highest, np.full(shape, highest))
        self.whole = np.append(self.whole, np.full(size, whole))
        return np.arange(first, first + size).reshape(shape)

    def fix(self, columns: Columns, values: ArrayLike) -> None:
        self.lowest[columns] = self.highest[columns] = values

    def constant(self, cost: float) -> None:
        """Add to the objective, so that the solver's relative gap is that of the whole."""
        self.fix(self.columns((1,), 1.0, cost), 1.0)

    def at_most(
        self, limit: ArrayLike, *terms: Term, equal: bool = False, slots: Columns | None = None
    ) -> Columns:
        """Rows in the shape of the first term. Further axes of the other terms are summed.

        `slots` says whose rows they are, unless there is one for every slot.
        """
        shape = terms[0][1].shape
        rows = np.arange(self._rows, self._rows + math.prod(shape))
        for coefficients, columns in terms:
            values = np.full(columns.shape, coefficients, dtype=np.float64).ravel()
            self._entries.append(
                (values, rows.repeat(columns.size // max(len(rows), 1)), columns.ravel())
            )
        self._limits.append(np.full(shape, limit, dtype=np.float64).ravel())
        owners = np.arange(shape[0]) if slots is None else slots
        self._row_slots.append(owners.repeat(math.prod(shape[1:])))
        self._equal.append(np.full(len(rows), equal))
        self._rows += len(rows)
        return rows.reshape(shape)

    def relax(self, seconds: float) -> Solution:
        """Solve with no variable held to whole numbers."""
        if seconds <= 0:
            return Solution()
        matrix, limits, equal = self._assemble()
        large = len(self.cost) >= _MANY_COLUMNS
        options = {
            "time_limit": float(seconds),
            "solver": "ipm" if large else "choose",
            "presolve": "on" if large else "off",
            "simplex_dual_edge_weight_strategy": _DEVEX,
        }
        # Which of several optima is found depends on the rows' order. Equations come last.
        order = equal.argsort(kind="stable")
        found = self._run(matrix[order], limits[order], equal[order], options, whole=False)
        return replace(found, duals=found.duals[order.argsort()]) if found.finished else found

    def solve(self, seconds: float, gap: float, absolute: float = 0.0) -> Solution:
        """Solve to a gap that is a share of the objective, or to an `absolute` one."""
        if seconds <= 0:
            return Solution()
        options = {
            "time_limit": float(seconds),
            "mip_rel_gap": float(gap),
            "mip_abs_gap": float(max(absolute, _LEAST_MONEY)),
            "presolve": "on" if len(self.cost) > _FEW_COLUMNS else "off",
        }
        if len(self.cost) <= _SMALL_COLUMNS:
            options |= {"mip_heuristic_run_feasibility_jump": False, "mip_pscost_minreliable": 0}
        return self._run(*self._assemble(), options, whole=bool(self.whole.any()))

    def worth(self, duals: Floats, slot: int) -> Floats:
        """By column, what one more of it costs the rows from `slot` on."""
        later = np.concatenate(self._row_slots) >= slot
        return np.asarray(-(self._assemble()[0].T @ (duals * later)))

    def _run(
        self,
        matrix: csr_array,
        limits: Floats,
        equal: NDArray[np.bool_],
        options: Mapping[str, object],
        *,
        whole: bool,
    ) -> Solution:
        if not np.isfinite(self.cost).all() or np.isnan(np.append(limits, matrix.data)).any():
            raise ValueError("the program holds a cost or a limit that is not a number")
        model, by_column = highs.HighsLp(), matrix.tocsc()
        entries = model.a_matrix_
        model.num_row_, model.num_col_ = entries.num_row_, entries.num_col_ = matrix.shape
        model.col_cost_, model.col_lower_, model.col_upper_ = self.cost, self.lowest, self.highest
        model.row_lower_, model.row_upper_ = np.where(equal, limits, -np.inf), limits
        entries.format_, entries.value_ = highs.MatrixFormat.kColwise, by_column.data
        entries.start_, entries.index_ = by_column.indptr, by_column.indices
        if whole:
            kinds = highs.HighsVarType.kContinuous, highs.HighsVarType.kInteger
            model.integrality_ = [kinds[each] for each in self.whole.tolist()]
        solver, failed = highs._Highs(), highs.HighsStatus.kError
        for name, value in {"output_flag": False, **options}.items():
            # An older HiGHS refuses the options of heuristics that it lacks, which does no harm.
            solver.setOptionValue(name, value)
        if solver.passModel(model) == failed or solver.run() == failed:
            return Solution()
        status, info, point = solver.getModelStatus(), solver.getInfo(), solver.getSolution()
        finished = status == highs.HighsModelStatus.kOptimal
        objective, values = info.objective_function_value, np.array(point.col_value)
        if finished and not whole:
            return Solution(values, objective, True, np.array(point.row_dual), solver.getRunTime())
        # At the time limit, the point and the bound are good.
        stopped = status == highs.HighsModelStatus.kTimeLimit and math.isfinite(objective)
        if whole and (finished or stopped):
            return Solution(values, info.mip_dual_bound, finished)
        return Solution()

    def _assemble(self) -> tuple[csr_array, Floats, NDArray[np.bool_]]:
        values, rows, columns = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = csr_array((values, (rows, columns)), shape=(self._rows, len(self.cost)))
        matrix.eliminate_zeros()
        return matrix, np.concatenate(self._limits), np.concatenate(self._equal)
