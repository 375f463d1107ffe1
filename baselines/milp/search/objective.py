"""What a search minimises. It is stated twice: as a model for HiGHS, and as a judgement of a replay."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from baselines.milp.bound.user_rows import DualisedRows
from baselines.milp.candidate import Candidate
from baselines.milp.model import linopy_model
from baselines.milp.model.marginals import Marginals
from baselines.milp.model.matrix import Matrix
from baselines.milp.model.user_rows import missed_on_replay
from baselines.milp.solvers.highs import Run
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

USER_ROWS = "user_rows"


class Objective:
    """The scenario's cost. For another objective, override the three methods and name it in `terms`.

    An operator treats a term as it does a rule, and is skipped unless it knows it. Those that work on the
    model know every term.
    """

    terms: frozenset[str] = frozenset()
    allows_corridor = True  # its model can be built with only some of the head ranges
    extended: Matrix | None = None  # the model with a user's rows, if there are any

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def matrix(self, ranges: Array) -> Matrix:
        """The model, with the head ranges [step, plant, slot]."""
        return Matrix(self.problem, linopy_model(self.problem, ranges))

    def judged(self, schedule: Schedule) -> Candidate:
        """The schedule's replay. The candidate's `cost` is the objective's value."""
        return Candidate.played(self.problem, schedule)

    def judged_solution(self, schedule: Schedule, matrix: Matrix, run: Run) -> Candidate:
        """The same for the optimum of an LP of the model, whose price must agree with the replay's."""
        assert run.solution is not None
        played = Candidate.played(self.problem, schedule)
        cost = matrix.cost_of(run.solution)
        moved_mw = np.abs(played.trajectory.delivered.storage_mw - schedule.storage_mw).max(initial=0.0)
        dearer = 0.0 if matrix.forgoes_reserve(run.solution) else cost - played.cost
        cheaper = 0.0 if matrix.has_breach(run.solution) else played.cost - cost
        fault = None
        if (
            moved_mw > self.problem.tables.settings["mw_tolerance"][0]
            or max(dearer, cheaper) > played.tolerance
        ):
            fault = (
                f"the MILP prices a schedule at {cost:,.6f} and its replay at {played.cost:,.6f}, "
                f"with units moved by up to {moved_mw:g} MW"
            )
        marginals = None if run.row_prices is None else Marginals.of(matrix, run.row_prices)
        return replace(played, solution=run.solution, marginals=marginals, fault=fault)


class CostUnderUserRows(Objective):
    """The cost, among the schedules that keep the rows which a user has added to the model."""

    terms = frozenset([USER_ROWS])
    allows_corridor = False
    extended: Matrix

    def __init__(self, extended: Matrix) -> None:
        problem, rows = extended.problem, DualisedRows(extended.problem, extended)
        linked = [plant for plant in range(len(problem.tables.plants)) if len(rows.linking(plant)[0])]
        super().__init__(problem.with_lineups(linked))
        self.extended = extended

    def matrix(self, ranges: Array) -> Matrix:
        return self.extended

    def judged(self, schedule: Schedule) -> Candidate:
        """The user's own variables are taken to be as near 0 as they may. A polish finds better values."""
        lower, upper = self.extended.bounds
        whole = self.extended.whole
        own = np.clip(0.0, np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper))
        return self._with_misses(super().judged(schedule), own)

    def judged_solution(self, schedule: Schedule, matrix: Matrix, run: Run) -> Candidate:
        assert run.solution is not None
        return self._with_misses(super().judged_solution(schedule, matrix, run), run.solution)

    def _with_misses(self, played: Candidate, solution: FloatArray) -> Candidate:
        missed = missed_on_replay(self.extended, solution, played.trajectory)
        return replace(played, excess=played.excess + missed)
