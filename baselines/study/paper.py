"""Table VIII of Chen, Chen and Luh: savings in percent of its week's cost without storage."""

from __future__ import annotations

from itertools import pairwise

from baselines.study.cases import Case
from psu_env.scenario import Scenario

CAVEAT = (
    "The paper gives no load or thermal costs and stopped at a 0.5% gap: compare the pattern, not the totals."
)

GAP_PERCENT = 0.5

_UNITS = ((1, 1), (2, 2), (3, 3), (4, 4), (6, 4))
_HEAD_DEPENDENT = {6: (0.38, 0.63, 0.81, 0.91, 0.95), 3: (0.34, 0.54, 0.67, 0.73, 0.77)}
_FIXED_HEAD_ALL_UNITS = {6: (1.01, 0.96, 1.01), 3: (0.78, 0.78, 0.78)}


def paper_percent(scenario: Scenario, case: Case) -> float | None:
    """The paper's saving for a case, where we have it and the plants have the shape of the paper's."""
    segments, shape = len(case.points), [(plant.units, plant.ranges) for plant in scenario.plants]
    if shape != [(6, 3), (4, 3)] or scenario.grid == "market" or case.units not in _UNITS:
        return None
    if segments not in _HEAD_DEPENDENT or case.points[-1] != segments:
        return None
    if case.head is None:
        return _HEAD_DEPENDENT[segments][_UNITS.index(case.units)]
    return _FIXED_HEAD_ALL_UNITS[segments][case.head - 1] if case.units == _UNITS[-1] else None


def paper_differences() -> dict[str, tuple[Case, Case]]:
    """What its table compares: by a description, a case and the one whose saving is taken from it."""
    six, three, most = (1, 2, 3, 4, 5, 6), (1, 2, 3), _UNITS[-1]
    pairs = {
        "units {},{} over {},{}".format(*more, *fewer): (Case(six, None, more), Case(six, None, fewer))
        for fewer, more in pairwise([(0, 0), *_UNITS])
    }
    for units in (_UNITS[0], most):
        pairs["6 points over 3, units {},{}".format(*units)] = (
            Case(six, None, units),
            Case(three, None, units),
        )
    for head in (1, 2, 3):
        pairs[f"head {head} over varying"] = Case(six, head, most), Case(six, None, most)
    return pairs
