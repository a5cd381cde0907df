"""A Pyomo model loaded once into GLPK, in this process, and solved again and again with other variables relaxed.

Pyomo's own GLPK interface runs the glpsol program and sees only its last solution, while the heuristics need the
last six. GLPK holds the GIL and aborts on a fatal error, so only the solver's child process uses this.
"""

import ctypes
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import swiglpk as glp
from pyomo.core import Constraint, Objective, Var
from pyomo.repn import generate_standard_repn

from greenband.optimizer.effort import Effort

_library = ctypes.CDLL(glp._swiglpk.__file__)
_library.glp_ios_reason.argtypes = _library.glp_ios_terminate.argtypes = [ctypes.c_void_p]
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_TIE_WEIGHT = 1e-4
_LONGEST_MS = 2**31 - 2
_MOST_ROWS_FOR_PSEUDOCOSTS = 500  # they branch better, but setting them up on a large model ignores the time limit
_WORK_A_NODE = 0.1  # times the number of rows; this makes a unit of work take about as long here as in annealing


class _Controls(ctypes.Structure):
    """The start of GLPK's glp_iocp, as far as the callback, which swiglpk cannot set to a Python function."""

    _fields_ = (
        *((name, ctypes.c_int) for name in ("msg_lev", "br_tech", "bt_tech")),
        *((name, ctypes.c_double) for name in ("tol_int", "tol_obj")),
        *((name, ctypes.c_int) for name in ("tm_lim", "out_frq", "out_dly")),
        ("cb_func", _Callback),
    )


class Solution(NamedTuple):
    objective: float
    values: list[float]  # by column, which GLPK counts from 1


@dataclass
class Search:
    """What one branch and bound found."""

    solutions: list[Solution] = field(default_factory=list)  # each better than the one before
    complete: bool = True  # the last solution is optimal, or there is none
    nodes: int = 0
    iterations: int = 0


class Glpk:
    def __init__(self, model: Any) -> None:
        glp.glp_term_out(glp.GLP_OFF)
        self._lp = glp.glp_create_prob()
        self._variables = list(model.component_data_objects(Var))
        self._columns = {id(variable): column for column, variable in enumerate(self._variables, start=1)}
        self._discrete = self.columns(variable for variable in self._variables if not variable.is_continuous())
        glp.glp_add_cols(self._lp, len(self._variables))
        for column, variable in enumerate(self._variables, start=1):
            glp.glp_set_col_bnds(self._lp, column, *_bounds(variable.lb, variable.ub))
        for constraint in model.component_data_objects(Constraint, active=True):
            self._add_row(constraint)
        (objective,) = model.component_data_objects(Objective, active=True)
        form = generate_standard_repn(objective.expr)
        glp.glp_set_obj_dir(self._lp, glp.GLP_MIN if objective.is_minimizing() else glp.GLP_MAX)
        for column, factor in zip(self.columns(form.linear_vars), form.linear_coefs, strict=True):
            glp.glp_set_obj_coef(self._lp, column, factor)
        glp.glp_scale_prob(self._lp, glp.GLP_SF_EQ | glp.GLP_SF_2N)

    def close(self) -> None:
        glp.glp_delete_prob(self._lp)

    def columns(self, variables: Iterable[Any]) -> list[int]:
        return [self._columns[id(variable)] for variable in variables]

    def load(self, solution: Solution) -> None:
        """Put a solution into the Pyomo variables."""
        for variable, found in zip(self._variables, solution.values[1:], strict=True):
            variable.set_value(found, skip_validation=True)

    def break_tie(self, constraints: Iterable[Any], least: Iterable[Any], tied: Solution, effort: Effort) -> Search:
        """Among solutions as good as `tied`, with its integers, find that in which the `least` variables are least."""
        for constraint in constraints:
            self._add_row(constraint)
        for column in self.columns(least):
            glp.glp_set_obj_coef(self._lp, column, -_TIE_WEIGHT)
        return self.solve([], {column: round(tied.values[column]) for column in self._discrete}, effort)

    def solve(
        self,
        whole: Sequence[int],
        fixed: Mapping[int, float],
        effort: Effort,
        on_solution: Callable[[Solution], None] | None = None,
    ) -> Search:
        """Optimise with the `whole` columns integer, the `fixed` ones held, and all others continuous."""
        integer = set(whole)
        for column in self._discrete:
            variable = self._variables[column - 1]
            bounds = (fixed[column], fixed[column]) if column in fixed else (variable.lb, variable.ub)
            glp.glp_set_col_bnds(self._lp, column, *_bounds(*bounds))
            glp.glp_set_col_kind(self._lp, column, glp.GLP_IV if column in integer else glp.GLP_CV)

        search = Search()
        iterations_before = glp.glp_get_it_cnt(self._lp)
        if effort.spent or not self._solve_relaxation(effort):
            search.complete = False
        elif glp.glp_get_status(self._lp) == glp.GLP_OPT:
            self._branch(search, effort, on_solution)
        search.iterations = glp.glp_get_it_cnt(self._lp) - iterations_before
        return search

    def _solve_relaxation(self, effort: Effort) -> bool:
        controls = glp.glp_smcp()
        glp.glp_init_smcp(controls)
        controls.msg_lev, controls.meth, controls.tm_lim = glp.GLP_MSG_OFF, glp.GLP_DUALP, _milliseconds(effort)
        code = glp.glp_simplex(self._lp, controls)
        if code not in (0, glp.GLP_ETMLIM):  # the basis left by the last search is no good
            glp.glp_std_basis(self._lp)
            code = glp.glp_simplex(self._lp, controls)
        return bool(code == 0)

    def _branch(self, search: Search, effort: Effort, on_solution: Callable[[Solution], None] | None) -> None:
        columns = range(1, len(self._variables) + 1)
        rows = glp.glp_get_num_rows(self._lp)
        failures: list[BaseException] = []

        def watch(tree: int, _: int) -> None:
            try:
                reason = _library.glp_ios_reason(tree)
                if reason == glp.GLP_IBINGO:
                    values = [0.0, *(glp.glp_mip_col_val(self._lp, column) for column in columns)]
                    search.solutions.append(Solution(glp.glp_mip_obj_val(self._lp), values))
                    if on_solution:
                        on_solution(search.solutions[-1])
                elif reason == glp.GLP_IPREPRO:
                    search.nodes += 1
                    effort.add(_WORK_A_NODE * rows)
                    if effort.spent:
                        _library.glp_ios_terminate(tree)
            except BaseException as failure:  # an exception cannot pass through C
                failures.append(failure)
                _library.glp_ios_terminate(tree)

        controls = glp.glp_iocp()
        glp.glp_init_iocp(controls)
        controls.msg_lev, controls.tm_lim = glp.GLP_MSG_OFF, _milliseconds(effort)
        controls.br_tech = glp.GLP_BR_PCH if rows <= _MOST_ROWS_FOR_PSEUDOCOSTS else glp.GLP_BR_DTH
        controls.sr_heur = glp.GLP_OFF  # what this heuristic finds is not reported to the callback
        view = _Controls.from_address(int(controls.this))
        if (view.tm_lim, view.out_dly) != (controls.tm_lim, controls.out_dly):
            raise RuntimeError(f"GLPK {glp.glp_version()} lays out its search controls in an unknown way")
        view.cb_func = callback = _Callback(watch)
        search.complete = glp.glp_intopt(self._lp, controls) == 0
        del callback  # it had to outlive the search
        if failures:
            raise failures[0]

    def _add_row(self, constraint: Any) -> None:
        form = generate_standard_repn(constraint.body)
        size = len(form.linear_vars)
        columns, factors = glp.intArray(size + 1), glp.doubleArray(size + 1)
        for index, entry in enumerate(zip(self.columns(form.linear_vars), form.linear_coefs, strict=True), start=1):
            columns[index], factors[index] = entry
        row = glp.glp_add_rows(self._lp, 1)
        glp.glp_set_mat_row(self._lp, row, size, columns, factors)
        least, most = (None if bound is None else bound - form.constant for bound in (constraint.lb, constraint.ub))
        glp.glp_set_row_bnds(self._lp, row, *_bounds(least, most))


def _bounds(least: float | None, most: float | None) -> tuple[int, float, float]:
    if least is None:
        return (glp.GLP_FR, 0.0, 0.0) if most is None else (glp.GLP_UP, 0.0, most)
    if most is None:
        return glp.GLP_LO, least, 0.0
    return (glp.GLP_FX if least == most else glp.GLP_DB), least, most


def _milliseconds(effort: Effort) -> int:
    return int(max(1, min(1000 * effort.seconds_left, _LONGEST_MS)))
