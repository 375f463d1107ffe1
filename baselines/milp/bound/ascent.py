"""Search for multipliers that give a high bound. This affects how good it is, never its validity."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from baselines.milp.bound.relaxation import Evaluation, Multipliers, Relaxation
from psu_env.scenario import FloatArray

USUAL = 1.3  # times its typical size: past this, a multiplier's steps grow with it
GROWTH = 3.0  # and this fast
MOMENTUM = 0.8
MEMORY = 0.95  # of the subgradients' size
SMOOTHING_H = 0.75  # each way: the value of water changes no faster than this
BLOCK_PRICES = 5.0  # one step may come to pay for its whole block of a reserve product
AVERAGING = 0.1  # the share of rounds that the average looks back over
# The largest first multiplier on a commitment, as a share of the unit's full output at a typical price.
FIRST_COMMITMENT_SHARE = 0.05


class Ascent:
    """Projected subgradient steps with momentum, each scaled by its own recent subgradients (Adam)."""

    def __init__(self, relaxation: Relaxation, start: Multipliers) -> None:
        problem = relaxation.problem
        self._shapes = [part.shape for part in start]
        least, most = _flat(relaxation.lower), _flat(relaxation.upper)
        self._all, self._free = _flat(start), np.flatnonzero(most > least)
        self._least, self._most = least[self._free], most[self._free]
        unit_mw, mw_per_mm3 = problem.typical_unit_mw, problem.mw_per_mm3
        typical_mw_per_mm3 = mw_per_mm3.sum() / max(np.count_nonzero(mw_per_mm3), 1)
        # A plant's power rises about in proportion to its head.
        mw_per_m = problem.generating_mw.max(axis=0) / np.abs(problem.envelope.head_high_m).max(axis=0).clip(
            1.0
        )
        is_daily = np.hstack([np.zeros(0), *(~each.outside({"starts"}) for each in relaxation.time_rules)])
        block_price = problem.products.block_mean(problem.products.price) / problem.price_scale
        # Each multiplier's typical size, as a multiple of a typical price of power.
        sizes = {
            "balance": 1.0,
            "reserve": 0.5,
            "backed_reserve": 0.5,
            "volume": 0.5 * typical_mw_per_mm3 * problem.step_h,
            "continuity": mw_per_mm3,
            "head": 4.0 * mw_per_m,
            "level_volume": 0.01 * typical_mw_per_mm3 * problem.step_h,
            "time_rules": unit_mw * np.where(is_daily, 0.75 / problem.step_h, 0.75),
            "product_blocks": BLOCK_PRICES * block_price,
            "product_water": 2.0 * block_price.max(axis=2, initial=0.0)[..., None, None],
            "user_rows": 0.5,
            "partner_volume": 0.15 * unit_mw,
            "commitment": 0.5 * problem.thermal["max_mw"],
            "configuration": 0.8 * unit_mw,
        }
        scales = Multipliers(
            **{name: np.full(part.shape, sizes[name]) for name, part in start._asdict().items()}
        )
        self._scale = problem.price_scale * _flat(scales)[self._free]
        # Where power is scarce a price must climb far, so its steps grow with how far it is past the usual.
        self._usual = USUAL * self._scale
        self._point = self._all[self._free]
        self._average = self._point.copy()
        self._direction, self._size = np.zeros((2, len(self._free)))
        self._rounding = 1e-10 * problem.price_scale * max(unit_mw, problem.load_mw.max())  # in money
        self._smoothed_steps = 2 * int(SMOOTHING_H / problem.step_h) + 1
        self.rounds = 0

    @property
    def multipliers(self) -> Multipliers:
        """Where to evaluate next."""
        return self._shaped(self._point)

    @property
    def average(self) -> Multipliers:
        """The recent multipliers' average, which is steadier than the last."""
        return self._shaped(self._average)

    def step(self, evaluation: Evaluation, share: float) -> None:
        """Move each multiplier by up to about `share` of its typical size."""
        assert evaluation.subgradient is not None
        # A slope that jumps about from step to step lets the volume jump with it, and costs the bound much.
        continuity = evaluation.subgradient.continuity
        for _ in range(2):
            continuity = uniform_filter1d(continuity, self._smoothed_steps, axis=0)
        subgradient = _flat(evaluation.subgradient._replace(continuity=continuity))[self._free]
        subgradient *= np.abs(subgradient) * self._scale > self._rounding
        self.rounds += 1
        self._direction += (1 - MOMENTUM) * (subgradient - self._direction)
        self._size += max(1 - MEMORY, 1 / self.rounds) * (subgradient**2 - self._size)
        scale = self._scale + GROWTH * np.maximum(np.abs(self._point) - self._usual, 0.0)
        move = share * scale * self._direction / np.sqrt(np.where(self._size > 0, self._size, 1.0))
        self._point = np.clip(self._point + move, self._least, self._most)
        weight = min(1.0, 1 / (AVERAGING * self.rounds))
        self._average = np.clip(
            self._average + weight * (self._point - self._average), self._least, self._most
        )

    def _shaped(self, free: FloatArray) -> Multipliers:
        flat = self._all.copy()
        flat[self._free] = free
        parts = np.split(flat, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return Multipliers(*(part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)))


def with_commitment_multipliers(relaxation: Relaxation, evaluation: Evaluation) -> Multipliers:
    """First multipliers for the steps' copies of the commitment.

    They hand each step a part of what a unit gains by being as it is, so that few changes are worth trying.
    """
    problem, fleet = relaxation.problem, evaluation.fleet
    most = FIRST_COMMITMENT_SHARE * problem.price_scale * problem.thermal["max_mw"]
    gain = (-0.5 * fleet.outlook["on_cost"][:, :-1].T).clip(-most, most)
    return evaluation.multipliers._replace(
        commitment=gain * ((gain > 0) == fleet.on) * (relaxation.upper.commitment > 0)
    )


def _flat(multipliers: Multipliers) -> FloatArray:
    return np.concatenate([part.ravel() for part in multipliers])
