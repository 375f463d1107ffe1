"""The solver's gap with reserve products, and what each product adds, on every fourth week of a year.

    python scripts/benchmarks/reserve.py SCENARIO.toml --out reserve             # the gaps, in 60 s a week
    python scripts/benchmarks/reserve.py SCENARIO.toml --out reserve --products  # and without each product
    python scripts/benchmarks/reserve.py SCENARIO.toml --out reserve --against-highs 6

The scenario needs reserve products and a series with times. Weeks start on the series' first Monday. Each
solve is stored as it ends, so the same command resumes. The exit status is 1 if a plan with all the products
breaks a rule, or if their median gap is above 1%. With --against-highs it takes only the first hours of each
week, and fails unless the solver and HiGHS on the whole model each stay within the other's bound.
"""

from __future__ import annotations

import argparse
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from public_data import Budget, finish, print_table

from baselines.milp.model import linopy_model
from baselines.milp.model.matrix import Matrix
from baselines.milp.search.warm_up import warm_up
from baselines.milp.solvers.highs import run_highs
from baselines.problem.window import Problem
from baselines.sweep import Failure, fingerprint, run_cases
from psu_env import InputError, Scenario, load_scenario
from psu_env.replay.reserve import reserve_income

MOST_MEDIAN_GAP = 0.01
ALL, NONE = "all", "none"


def weeks_of(scenario: Scenario, every: int) -> dict[str, Scenario]:
    """By the date of each one's Monday."""
    if not scenario.products or scenario.series_time is None:
        raise InputError(f"{scenario.name}: give a scenario with reserve products, and prices with times")
    mondays = np.flatnonzero(scenario.series_step_of_week == 0)[::every]
    weeks = [
        scenario.window(int(row)) for row in mondays if row + scenario.to_steps(168) <= len(scenario.series)
    ]
    return {f"{week.time[0]:%Y-%m-%d}": week for week in weeks if week.time is not None}


def selling(week: Scenario, names: Collection[str]) -> Scenario:
    assert week.reserve is not None
    products = tuple(product for product in week.products if product.name in names)
    if not products and week.spinning_reserve is None:
        return replace(week, reserve=None)
    return replace(week, reserve=replace(week.reserve, products=products))


def solved(week: Scenario, budget: Budget) -> dict[str, Any]:
    warm_up(None)  # so that the solve neither compiles nor loads its kernels
    result = budget.solve(week)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return {
        "profit": -result.cost,
        "gap": result.gap,
        "clean": result.report.feasible,
        "income": reserve_income(result.report.trajectory),
    }


def against_highs(window: Scenario, budget: Budget) -> dict[str, float]:
    """The profit and the bound of each, for the same time."""
    problem = Problem(window)
    matrix = Matrix(problem, linopy_model(problem))
    run = run_highs(matrix, matrix.restricted(clean=True), budget.time_limit or np.inf)
    warm_up(None)
    result = budget.solve(window)
    return {
        "solver": -result.cost,
        "solver's bound": -result.bound,
        "HiGHS": -np.inf if run.solution is None else -matrix.cost_of(run.solution),
        "HiGHS's bound": -run.bound,
    }


def check_against_highs(weeks: dict[str, Scenario], hours: int, budget: Budget, store: Path) -> list[str]:
    cases = {f"{day} {hours} h": (week.window(week.start_row, hours), budget) for day, week in weeks.items()}
    faults = []
    for key, run in run_cases(against_highs, cases, store=store, workers=1).items():
        if isinstance(run, Failure):
            faults.append(f"{key}: {run}")
            continue
        print(key, *(f"{name} {profit:,.2f}" for name, profit in run.items()), sep="; ")
        best, least_bound = max(run["solver"], run["HiGHS"]), min(run["solver's bound"], run["HiGHS's bound"])
        if best > least_bound + 1e-6 * abs(best):
            faults.append(f"{key}: a plan beats a bound")
        if run["HiGHS"] == -np.inf:
            faults.append(f"{key}: HiGHS found no plan to compare with; give a longer --time-limit")
    return faults


def check(given: argparse.Namespace) -> list[str]:
    scenario = load_scenario(given.scenario, warn_unused_rows=False)
    weeks = dict(list(weeks_of(scenario, given.every).items())[: given.weeks])
    names = [product.name for product in scenario.products]
    variants = {ALL: names, NONE: []}
    if given.products:
        variants |= {f"without {name}": [other for other in names if other != name] for name in names}
    budget = Budget(given.time_limit, given.effort, given.gap, given.threads)
    store = given.out / fingerprint(scenario, str(budget))
    if given.against_highs:
        return check_against_highs(weeks, given.against_highs, budget, store)
    # Energy alone is far easier, and is only compared with, so it may stop early.
    budgets = dict.fromkeys(variants, budget) | {NONE: replace(budget, gap=max(budget.gap, 0.002))}
    cases = {
        f"{day} {variant}": (selling(week, sold), budgets[variant])
        for variant, sold in variants.items()
        for day, week in weeks.items()
    }
    runs = run_cases(solved, cases, store=store, workers=1, on_done=lambda key, _: print(key, flush=True))
    if failed := [f"{key}: {run}" for key, run in runs.items() if isinstance(run, Failure)]:
        return failed

    def figures(days: Collection[str]) -> list[str]:
        """Means over some weeks, and their median gap."""
        profit = {
            variant: np.mean([runs[f"{day} {variant}"]["profit"] for day in days]) for variant in variants
        }
        income = [np.mean([runs[f"{day} {ALL}"]["income"][name] for day in days]) for name in names]
        added = [profit[ALL] - profit[variant] for variant in variants if variant != ALL]
        gap = median(runs[f"{day} {ALL}"]["gap"] for day in days)
        return [f"{gap:.2%}", *(f"{amount:,.0f}" for amount in (profit[ALL], *income, *added))]

    adds = [f"{variant.removeprefix('without ')} adds" for variant in list(variants)[2:]]
    header = ["week", "gap", "profit", *(f"{name} income" for name in names), "all add", *adds]
    print_table(
        header, [*([day, *figures([day])] for day in weeks), ["median gap, and means", *figures(weeks)]]
    )
    print(f"{budget} A product adds the profit that is lost without it, give or take the two gaps.")
    faults = [f"the plan for {day} breaks a rule" for day in weeks if not runs[f"{day} {ALL}"]["clean"]]
    if (gap := median(runs[f"{day} {ALL}"]["gap"] for day in weeks)) > MOST_MEDIAN_GAP:
        faults.append(f"the median gap is {gap:.2%}")
    return faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--out", type=Path, required=True, help="the folder that keeps each solve")
    parser.add_argument("--products", action="store_true", help="also solve without each product")
    parser.add_argument("--against-highs", type=int, metavar="HOURS", help="compare on so many hours")
    parser.add_argument("--every", type=int, default=4, help="take every so many weeks")
    parser.add_argument("--weeks", type=int, help="only the first so many of them")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each solve")
    parser.add_argument("--effort", type=float, help="for each solve, in place of a time limit")
    parser.add_argument("--gap", type=float, default=0.0, help="stop a solve at this gap")
    parser.add_argument("--threads", type=int)
    finish(lambda: check(parser.parse_args()))
