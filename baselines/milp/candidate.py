"""A schedule that the solver has found, as the simulator played it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from baselines.milp.model.marginals import Marginals
from baselines.problem.edges import too_near
from baselines.problem.restrictions import excess
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.replay.rollout import Trajectory, replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

AGREEMENT = 1e-7  # of the sum of the steps' absolute costs: two costs this close are the same


@dataclass(frozen=True, eq=False)
class Candidate:
    """It needs no adjustment. Once polished, it has a `solution` of the model."""

    trajectory: Trajectory
    cost: float
    tolerance: float
    clean: bool  # it breaks no rule
    clear: bool  # of the head edges
    excess: float = 0.0  # how far it is from keeping what the caller has asked for beyond the rules
    solution: FloatArray | None = None
    marginals: Marginals | None = None
    fault: str | None = None  # how the model disagreed with this replay
    overloads: bool = False  # beside a firm sale it passes a connection, where it should buy power back

    @classmethod
    def played(cls, problem: Problem, schedule: Schedule) -> Candidate:
        return cls.of(problem, replay(problem.scenario, schedule, problem.tables))

    @classmethod
    def of(cls, problem: Problem, trajectory: Trajectory) -> Candidate:
        if trajectory.adjusted:
            trajectory = replay(problem.scenario, trajectory.delivered, problem.tables)
        # A schedule that costs nothing still needs room for rounding.
        money = max(trajectory.absolute_cost, 0.01 * problem.price_scale * problem.typical_unit_mw, 1e-200)
        return cls(
            trajectory=trajectory,
            cost=trajectory.cost,
            tolerance=AGREEMENT * money,
            clean=trajectory.clean,
            clear=not too_near(problem, trajectory.states.heads["head_m"][:-1]).any(),
            excess=excess(problem, trajectory),
            overloads=problem.has_firm_sale and _passes_connection(problem, trajectory),
        )

    @property
    def ranges(self) -> Array:
        """[step, plant]: its head ranges."""
        return self.trajectory.states.heads["range_index"][:-1]

    @property
    def is_sound(self) -> bool:
        """It breaks no rule, and keeps all that the caller has asked for."""
        return self.clean and not self.excess

    @property
    def rank(self) -> tuple[float, bool, bool, bool, float]:
        """Lowest is best. A polished schedule wins a tie."""
        polish = 1e-3 * self.tolerance * (self.solution is not None)
        return self.excess, not self.clean, self.overloads, not self.clear, self.cost - polish


def _passes_connection(problem: Problem, trajectory: Trajectory) -> bool:
    plants, net_mw = problem.tables.plants, trajectory.delivered.plant_mw(problem.scenario)
    beyond_mw = np.maximum(net_mw - plants["max_export_mw"], -net_mw - plants["max_import_mw"])
    return bool((beyond_mw > problem.tables.settings["balance_tolerance_mw"][0]).any())
