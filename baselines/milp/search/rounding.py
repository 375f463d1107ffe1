"""Commit a fleet under a user's rows, such as a cap on CO2, by rounding the model's LP relaxation.

The beams know no price for such rows. The LP does, and it leaves few thermal units partly on.
"""

from __future__ import annotations

import numpy as np

from baselines.milp import work
from baselines.milp.candidate import Candidate
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.exact import Neighbourhood
from baselines.milp.search.objective import USER_ROWS
from baselines.milp.search.operator import Refiner
from baselines.milp.solvers.highs import run_highs
from baselines.milp.stopping import Allowance

SHARE = 0.6  # of the budget left
GAP = 1e-3  # of the cost: the windows go on from there


class Rounding(Refiner):
    """For a schedule that misses the rows, until one keeps them. Its storage keeps its whole numbers."""

    name = "rounding"
    knows = None

    def applies(self, candidate: Candidate) -> bool:
        suits = USER_ROWS in self.shared.objective.terms and self.problem.has_commitment
        is_needed = candidate.excess > 0 and not self.known.best.is_sound
        return suits and is_needed and self.shared.exact is not None and not self.stopping.is_spent

    def refine(self, candidate: Candidate) -> Job[Candidate | None]:
        exact = self.shared.exact
        assert exact is not None
        matrix, allowance = exact.matrix, Allowance(self.stopping, SHARE * self.stopping.left)
        is_commitment, limits = matrix.mask("thermal_on"), exact.limits(clean=False)

        def rounded() -> Candidate | None:
            held = limits.fixing(exact.decided & ~is_commitment, exact.decisions(candidate).round())
            relaxed = run_highs(matrix, held, allowance.left_s, relaxed=matrix.whole).solution
            allowance.spend(work.of_first_lp(3 * int(is_commitment.sum())))
            if relaxed is None:
                return None
            partly_on = is_commitment & (np.abs(relaxed - relaxed.round()) > 1e-6)
            gap = GAP * abs(matrix.cost @ relaxed)
            found = exact.resolve(
                relaxed, Neighbourhood(partly_on, nodes=None), limits, allowance, gap, False
            )
            return None if found is None else exact.polish(found)

        return (yield Task(allowance.work, rounded))
