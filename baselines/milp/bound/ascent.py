"""Search for prices that give a high bound. This affects how good the bound is, never its validity."""

from __future__ import annotations

import numpy as np

from baselines.milp.bound.relaxation import Evaluation, Prices, Relaxation
from psu_env.scenario import FloatArray

USUAL, GROWTH = 1.3, 3.0  # times its typical size; and how fast steps grow past that
MOMENTUM = 0.8
MEMORY = 0.95  # of the subgradients' size
AVERAGING = 0.1  # the share of rounds that the average prices look back over
FIRST_ON_SHARE = (
    0.05  # of a unit's full output at a typical price: the most that a commitment is first priced at
)


class Ascent:
    """Projected subgradient steps with momentum, each price scaled by its own recent subgradients (Adam)."""

    def __init__(self, relaxation: Relaxation, start: Prices) -> None:
        problem = relaxation.problem
        self._shapes = [part.shape for part in start]
        least, most = _flat(relaxation.least), _flat(relaxation.most)
        self._all, self._free = _flat(start), np.flatnonzero(most > least)
        self._least, self._most = least[self._free], most[self._free]
        unit_mw, mw_per_mm3 = problem.typical_unit_mw, problem.mw_per_mm3
        typical_mw_per_mm3 = mw_per_mm3.sum() / max(np.count_nonzero(mw_per_mm3), 1)
        # A plant's power rises about in proportion to its head.
        mw_per_m = problem.generating_mw.max(axis=0) / np.abs(problem.envelope.head_high_m).max(axis=0).clip(
            1.0
        )
        # Each price's typical size, as a multiple of a typical price of power.
        sizes = {
            "balance": 1.0,
            "reserve": 0.5,
            "backing": 0.5,
            "volume": 0.5 * typical_mw_per_mm3 * problem.step_h,
            "slope": mw_per_mm3,
            "head": 4.0 * mw_per_m,
            "tie": 0.01 * typical_mw_per_mm3 * problem.step_h,
            "timing": 0.3 * unit_mw,
            "knots": 0.15 * unit_mw,
            "on": 0.5 * problem.thermal["max_mw"],
            "duties": 0.8 * unit_mw,
        }
        scales = Prices(**{name: np.full(part.shape, sizes[name]) for name, part in start._asdict().items()})
        self._scale = problem.price_scale * _flat(scales)[self._free]
        # Where power is scarce a price must climb far, so its steps grow with how far it is past the usual.
        self._usual = USUAL * self._scale
        self._prices = self._all[self._free]
        self._average = self._prices.copy()
        self._direction, self._size = np.zeros((2, len(self._free)))
        self._rounding = 1e-10 * problem.price_scale * max(unit_mw, problem.load_mw.max())  # in money
        self.rounds = 0

    @property
    def prices(self) -> Prices:
        """Where to evaluate next."""
        return self._shaped(self._prices)

    @property
    def average(self) -> Prices:
        """The recent prices' average, which is steadier than the last."""
        return self._shaped(self._average)

    def step(self, evaluation: Evaluation, share: float) -> None:
        """Move each price by up to about `share` of its typical size."""
        assert evaluation.broken is not None
        broken = _flat(evaluation.broken)[self._free]
        broken *= np.abs(broken) * self._scale > self._rounding
        self.rounds += 1
        self._direction += (1 - MOMENTUM) * (broken - self._direction)
        self._size += max(1 - MEMORY, 1 / self.rounds) * (broken**2 - self._size)
        scale = self._scale + GROWTH * np.maximum(np.abs(self._prices) - self._usual, 0.0)
        move = share * scale * self._direction / np.sqrt(np.where(self._size > 0, self._size, 1.0))
        self._prices = np.clip(self._prices + move, self._least, self._most)
        weight = min(1.0, 1 / (AVERAGING * self.rounds))
        self._average = np.clip(
            self._average + weight * (self._prices - self._average), self._least, self._most
        )

    def _shaped(self, free: FloatArray) -> Prices:
        flat = self._all.copy()
        flat[self._free] = free
        parts = np.split(flat, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return Prices(*(part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)))


def with_commitment_prices(relaxation: Relaxation, evaluation: Evaluation) -> Prices:
    """Hand the steps part of what each thermal unit gains as it is, so that few flips are worth trying."""
    problem, fleet = relaxation.problem, evaluation.fleet
    most = FIRST_ON_SHARE * problem.price_scale * problem.thermal["max_mw"]
    gain = (-0.5 * fleet.outlook["on_cost"][:, :-1].T).clip(-most, most)
    return evaluation.prices._replace(on=gain * ((gain > 0) == fleet.on) * relaxation.balance.free)


def _flat(prices: Prices) -> FloatArray:
    return np.concatenate([part.ravel() for part in prices])
