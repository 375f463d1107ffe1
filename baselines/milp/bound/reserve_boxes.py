"""Tighten the bound under reserve products, by making each block choose roughly how much to hold.

With the blocks only dualised, a plant may hold much in a block's dear steps and nothing in its cheap ones,
and earn more than any real plan does. So the amounts of the products that matter most are cut into a few
intervals each. One interval for each product is a *box*. A real plan stays in one box all through a block, so
the dynamic programme can sweep each block once for each box and keep the best. Inside a box the steps still
choose freely, so the result is a bound at any multipliers, and never below the one without boxes.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from itertools import product

import numpy as np

from baselines.milp.bound.plant import PlantSubproblem, least_cost_with_choices
from baselines.milp.bound.relaxation import Multipliers, Relaxation, Resolution
from baselines.milp.bound.reserve_products import DualisedProducts
from baselines.problem.moves import PlantMoves
from baselines.problem.reserve import Products
from baselines.problem.window import Problem
from psu_env.core.layout import Array

MOST_CUT = 2  # products; the work grows as the number of intervals to this power


def products_to_cut(products: Products) -> Array:
    """Those that could earn most, of the ones that have the same blocks as the first of them."""
    in_longer_block = products.over_blocks(np.add, np.ones(1)) > 1
    worth = (products.price * (products.most_mw - products.least_mw) * in_longer_block).sum(axis=(0, 1))
    order = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth)]
    starts = products.starts_block[:, order]
    return order[(starts == starts[:, :1]).all(axis=0)][:MOST_CUT]


def boxes(problem: Problem, intervals: int) -> list[Problem]:
    """The problem with its products' amounts held to each box in turn."""
    products, cut = problem.products, products_to_cut(problem.products)
    width_mw = (products.most_mw - products.least_mw)[..., cut] / intervals
    found = []
    for places in product(range(intervals), repeat=len(cut)):
        least_mw, most_mw = products.least_mw.copy(), products.most_mw.copy()
        least_mw[..., cut] += width_mw * places
        most_mw[..., cut] = least_mw[..., cut] + width_mw
        found.append(_with_products(problem, products.between(least_mw, most_mw)))
    return found


def _with_products(problem: Problem, products: Products) -> Problem:
    """A copy that only a bound may use, since its tables do not know the new limits."""
    other = copy(problem)
    other.products = products
    other.listed_moves = {}
    for plant in range(len(problem.tables.plants)):
        limits_mw = np.column_stack([problem.least_net_mw[:, plant], problem.most_net_mw[:, plant]])
        other.listed_moves[plant] = PlantMoves(problem.tables, plant, limits_mw, products)
        other.listed_moves[plant].share_envelopes_of(problem.moves(plant))
    return other


def bound_in_boxes(
    relaxation: Relaxation, multipliers: Multipliers, intervals: int, cells: int, give_up: Callable[[], bool]
) -> float:
    """Minus infinity if `give_up` says so on the way."""
    problem, coarse = relaxation.problem, Resolution(50, traced=False)
    # Only the plants' subproblems change, so this gives their prices, and the rest of the dual function.
    evaluation = relaxation.evaluator(coarse)(multipliers)
    bound = evaluation.bound - sum(plant.cost for plant in evaluation.plants)
    variants = boxes(problem, intervals)
    on_products = multipliers.product_blocks, multipliers.product_water, evaluation.capacity_price
    solutions = [DualisedProducts(variant).solve(*on_products) for variant in variants]
    first_steps = np.flatnonzero(problem.products.starts_block[:, products_to_cut(problem.products)[0]])
    for index, graph in enumerate(relaxation.graphs(coarse)):
        choices = []
        for variant, solution in zip(variants, solutions, strict=True):
            if give_up():
                return -np.inf
            listing = variant.moves(index).relaxed(True, False, problem.most_units + 1)
            subproblem = PlantSubproblem(variant, index, listing, graph, relaxation.own[index], -1, cells)
            prices = evaluation.plant_prices[index]._replace(
                room=solution.planes[:, index], most_for_room_up=solution.most_up_price[:, index]
            )
            choices.append((subproblem, prices))
        bound += least_cost_with_choices(choices, first_steps.tolist(), give_up)
    return float(bound)
