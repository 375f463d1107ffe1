"""The rows on time, on counts, against a plain enumeration of what two or three units can do."""

from itertools import product

import numpy as np
import pytest
from round_numbers import build, plant, unit_type

from baselines.milp.model import linopy_model
from baselines.milp.model.coding import decode
from baselines.milp.model.matrix import Matrix
from baselines.milp.model.timing import BREACHES
from baselines.milp.solvers.highs import run_highs
from baselines.problem.window import Problem
from psu_env import Outage
from psu_env.replay.rollout import replay

STEPS, LONG = 9, 9


def least_breaches(counts, units, run, rest, pause, outage):
    """Over every way to share the counts. A unit is (mode or None, hours in it, mode of its latest run)."""
    reached = {tuple(units): 0}
    for step, (generating, pumping) in enumerate(counts):
        shares = [
            modes
            for modes in product((-1, 0, 1), repeat=len(units))
            if (modes.count(1), modes.count(-1)) == (generating, pumping)
        ]
        before, reached = reached, {}
        for (state, breaches), modes in product(before.items(), shares):
            after = []
            for (was, hours, last), mode in zip(state, modes, strict=True):
                if was is not None and mode != was:
                    off = 0 if was else hours
                    breaches += was != 0 and hours < run and step not in outage
                    breaches += mode != 0 and (off < rest or (last == -mode and off < pause))
                hours = LONG if was is None else min(hours + 1, LONG) if mode == was else 1
                after.append((mode, hours, mode or last))
            key = tuple(sorted(after))
            reached[key] = min(breaches, reached.get(key, breaches))
    return min(reached.values())


def random_counts(rng, units, outage):
    """Each unit keeps its mode for some steps, so that a fair share of the sequences keep the rules."""
    modes = np.array([[mode or 0 for mode, _, _ in units]] * STEPS)
    switches = rng.random(modes.shape) < rng.uniform(0.1, 0.7)
    switches[list(outage)] = True
    for step, unit in np.argwhere(switches):
        stops = step in outage or (modes[step, unit] and rng.random() < 0.9)
        modes[step:, unit] = 0 if stops else rng.choice((-1, 1))
    return np.column_stack([(modes > 0).sum(axis=1), (modes < 0).sum(axis=1)])


NO_HISTORY = (None, LONG, 0)
CASES = {
    "a pause far longer than the rest": ([NO_HISTORY] * 2, 0, 1, 4, ()),
    "a pause alone": ([(0, 1, 1), (0, 2, -1), (1, 1, 1)], 0, 0, 3, ()),
    "a rest longer than the pause": ([(0, 1, 0), (-1, 1, -1)], 2, 3, 1, ()),
    "all three, with debts": ([(1, 1, 1), (0, 3, 1), (0, 1, -1)], 3, 2, 4, ()),
    "an outage": ([(1, 1, 1), (0, LONG, 0)], 3, 1, 2, (1,)),
    "no history": ([NO_HISTORY] * 3, 3, 2, 3, ()),
}


def check_against_enumeration(units, run, rest, pause, outage, sequences):
    kind = unit_type(len(units), min_run_h=run, min_rest_h=rest, reversal_pause_h=pause)
    names = "initial_modes", "initial_mode_h", "initial_last_modes"
    history = {} if units[0] == NO_HISTORY else dict(zip(names, zip(*units, strict=True), strict=True))
    station = plant(unit_types=(kind,), mixed_modes=True, **history)
    outages = tuple(Outage(name, step, step + 1) for name in station.unit_names for step in outage)
    problem = Problem(build([0] * STEPS, plants=[station], outages=outages))
    matrix, rng, kept = Matrix(problem, linopy_model(problem)), np.random.default_rng(0), 0
    for _ in range(sequences):
        counts = random_counts(rng, units, outage)
        least = least_breaches(counts.tolist(), units, run, rest, pause, outage)
        bounds = matrix.bounds.fixing(matrix.mask("running"), matrix.vector({"running": counts[:, None]}))
        solution = run_highs(matrix, bounds, relaxed=matrix.whole).solution
        counted = solution[matrix.mask(*BREACHES)].sum()
        played = replay(problem.scenario, decode(problem, matrix.named(solution)), problem.tables)
        assert counted <= least + 1e-6 <= len(played.events) + 1e-6, counts.T
        assert (counted < 1e-6) == (least == 0) == played.clean, counts.T
        kept += least == 0
    return kept


@pytest.mark.parametrize("name", CASES)
def test_counts_need_a_breach_just_when_every_sharing_of_them_does(name):
    assert 5 <= check_against_enumeration(*CASES[name], sequences=60) <= 55
