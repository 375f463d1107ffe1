"""Round the model's LP relaxation. It needs no rule but the model's, so it serves where the beams are poor.

The relaxation of the whole model is of little use, because it runs each unit in whichever head range suits it
best. With every step's range fixed it is close to the truth, and it leaves few numbers of units fractional.

Narrow ranges would then pin the volumes too. So they are cut loose from the volumes, and read again from
those after each solve, which settles within a few solves. Wide ranges would not settle, and stay tied.
"""

from __future__ import annotations

import numpy as np

from baselines.milp import work
from baselines.milp.candidate import Candidate
from baselines.milp.model.coding import decode
from baselines.milp.model.frame import MODES
from baselines.milp.model.head import HEAD_ROWS, ranges_at
from baselines.milp.model.matrix import Bounds
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.exact import Exact, watch_of
from baselines.milp.search.operator import Proposer
from baselines.milp.solvers.highs import run_highs
from baselines.milp.stopping import Allowance
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

WIDE_GAP = 0.02  # of the cost: the beams have then left enough to gain
SHARE, URGENT_SHARE = 0.25, 0.6  # of the budget left: the most that it may take
QUICK_LP = 1.0  # of work: so small a relaxation is solved twice, the second time at the first one's heads
GAP = 2e-3  # of the cost, or a quarter of the proven gap if that is less: the rounding is then good enough
FEW_COUNTS = 300  # numbers of running units: so few are all left free, whatever the relaxation has
FRACTIONAL = 1e-4
MOST_SETTLINGS = 5
OF_LOADING = "in_flow_class", "reached"  # these integer variables wait until the units are chosen
OF_HEADS = "piece_entered", "unmoved"  # and these are of no use while the ranges are loose
BRIM = 1e-4  # of the volumes within reach


class Rounding(Proposer):
    """It starts from a schedule's heads, so it is tried again whenever there is a new one to start from."""

    name = "rounding"
    knows = None
    _last_start: Candidate | None = None

    def applies(self) -> bool:
        best = self.known.best
        if self.shared.exact is None or self._start is self._last_start:
            return False
        may_gain = not (has_only_wide_ranges(self.problem) or self.known.within(WIDE_GAP * abs(best.cost)))
        is_wanted = may_gain or self._is_urgent
        return is_wanted and work.of_fixed_heads(self.problem) <= self._budget

    @property
    def _start(self) -> Candidate:
        """The incumbent. But wide ranges stay as they start, so later tries take other proposals' ranges."""
        last, latest = self._last_start, self.shared.latest
        if last is None or latest is None or not has_only_wide_ranges(self.problem):
            return self.known.best
        return latest if (latest.ranges != last.ranges).any() else last

    @property
    def _is_urgent(self) -> bool:
        """A beam dispatches each step by itself, so under ramps it misjudges what a start or a stop needs."""
        return self.problem.scenario.has_ramps or not (self.shared.has_schedule and self.known.best.is_sound)

    @property
    def _budget(self) -> float:
        return (URGENT_SHARE if self._is_urgent else SHARE) * self.stopping.left

    def propose(self) -> Job[Candidate | None]:
        exact, best, start = self.shared.exact, self.known.best, self._start
        assert exact is not None
        self._last_start = start
        rounding, settling = (Allowance(self.stopping, share * self._budget) for share in (0.7, 0.3))
        gap = self.known.gap / 4 if best.is_sound else np.inf

        def search() -> Candidate | None:
            model = _FixedHeads(exact, start.ranges, gap)
            solution = model.rounded(rounding)
            return None if solution is None else exact.objective.judged(model.settled(solution, settling))

        return (yield Task(lambda: rounding.work() + settling.work(), search))


def has_only_wide_ranges(problem: Problem) -> bool:
    """Whether head matters, and only to plants whose curves jump from one range to the next."""
    plants = zip(problem.scenario.plants, problem.head_matters, strict=True)
    return {plant.smooth for plant, head_matters in plants if head_matters} == {False}


class _FixedHeads:
    """The model with every step's head range fixed. `gap` is in money."""

    def __init__(self, exact: Exact, ranges: Array, gap: float) -> None:
        self._exact = exact
        self._ranges = ranges
        self._gap = gap
        self._are_loose = exact.problem.head_matters.any() and not has_only_wide_ranges(exact.problem)
        exact.follow(ranges)

    def rounded(self, allowance: Allowance) -> FloatArray | None:
        """The best solution in which each number of running units is the relaxation's, rounded up or down."""
        problem, relaxed = self._exact.problem, self._relaxed(allowance)
        is_quick = work.of_fixed_heads(problem) < QUICK_LP
        if relaxed is not None and is_quick and self._follow(relaxed):
            relaxed = self._relaxed(allowance)
        if relaxed is None:
            return None
        self._gap = min(self._gap, GAP * abs(self._exact.matrix.cost @ relaxed))
        counts = Bounds(np.floor(relaxed + FRACTIONAL), np.ceil(relaxed - FRACTIONAL))
        if problem.steps * (len(MODES) * len(problem.groups) + len(problem.thermal)) <= FEW_COUNTS:
            counts = self._exact.matrix.bounds
        return self._whole(counts, allowance, *OF_LOADING)

    def settled(self, solution: FloatArray, allowance: Allowance) -> Schedule:
        """The same units, loaded again until they are in the ranges that their own volumes give."""
        exact = self._exact
        allowance.spend(work.of_ending(exact.problem))
        for turn in range(MOST_SETTLINGS):
            schedule = decode(exact.problem, exact.matrix.named(solution), exact.ranges)
            if not self._follow(solution) and turn > 0:
                break
            counts = self._in_present_ranges(solution)
            if (again := self._whole(Bounds(counts, counts), allowance)) is None:
                break
            solution = again
        return schedule

    def _relaxed(self, allowance: Allowance) -> FloatArray | None:
        allowance.spend(work.of_fixed_heads(self._exact.problem))
        return self._solved(self._exact.matrix.bounds, self._exact.matrix.whole, allowance)

    def _whole(self, counts: Bounds, allowance: Allowance, *relaxed: str) -> FloatArray | None:
        matrix = self._exact.matrix
        allowance.spend(work.of_window(len(matrix.cost)))
        return self._solved(counts, matrix.mask(*relaxed, *(OF_HEADS if self._are_loose else ())), allowance)

    def _solved(self, counts: Bounds, relaxed: Array, allowance: Allowance) -> FloatArray | None:
        """With the numbers of running units within `counts`.

        If no such solution is sound, fewer storage units may run. Failing that, it may pay penalties.
        """
        exact = self._exact
        matrix = exact.matrix.without_rows(HEAD_ROWS if self._are_loose else ())
        is_count, in_range = matrix.mask(*MODES, "thermal_on"), matrix.vector({"in_range": self._in_range})
        or_fewer = counts._replace(lower=counts.lower * ~matrix.mask(*MODES))
        sound, any_cost = self._off_the_brim(exact.limits(clean=True)), exact.limits(False, keeps_rows=False)
        for numbers, limits in ((counts, sound), (or_fewer, sound), (or_fewer, any_cost)):
            bounds = Bounds(*np.where(is_count, numbers, limits)).fixing(matrix.mask("in_range"), in_range)
            run = run_highs(matrix, bounds, allowance.left_s, None, self._gap, watch_of(allowance), relaxed)
            if run.solution is not None or not run.finished:
                break
        return run.solution

    def _off_the_brim(self, limits: Bounds) -> Bounds:
        """A full or empty lake often puts a head right on an edge, and no loose range keeps clear of that."""
        if not self._are_loose:
            return limits
        problem, columns = self._exact.problem, self._exact.matrix.columns["volume_mm3"]
        least_mm3, most_mm3 = problem.volume_limits_mm3
        margin_mm3 = (
            BRIM * (most_mm3 - least_mm3) * ~problem.river_mm3.any(axis=0)
        )  # a river may have to spill
        lower, upper = limits.lower.copy(), limits.upper.copy()
        lower[columns] = np.maximum(lower[columns], np.minimum(least_mm3 + margin_mm3, problem.initial_mm3))
        upper[columns] = np.minimum(upper[columns], np.maximum(most_mm3 - margin_mm3, problem.initial_mm3))
        return Bounds(lower, upper)

    def _follow(self, solution: FloatArray) -> bool:
        """Take the ranges that a solution's volumes give. Returns whether any has changed."""
        exact, before = self._exact, self._ranges
        if not self._are_loose:
            return False
        self._ranges = ranges_at(exact.problem, solution[exact.matrix.columns["volume_mm3"]])
        exact.follow(self._ranges)
        return bool((self._ranges != before).any())

    def _in_present_ranges(self, solution: FloatArray) -> FloatArray:
        """The same numbers of running units, in the columns of the ranges that are now fixed."""
        matrix = self._exact.matrix
        values, in_range = matrix.named(solution.round()), self._in_range[:, matrix.problem.group_plant]
        moved = {mode: values[mode].sum(axis=2, keepdims=True) * in_range for mode in MODES if mode in values}
        return matrix.vector(values | moved)

    @property
    def _in_range(self) -> Array:
        return self._ranges[..., None] == self._exact.ranges
