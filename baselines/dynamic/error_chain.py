"""A forecast's error as a Markov chain on a few levels."""

from __future__ import annotations

from functools import reduce

import numpy as np

from psu_env.scenario import FloatArray


class ErrorChain:
    """Rouwenhorst's chain, which has the mean, spread and correlation of a first-order autoregression.

    `spread` is the standard deviation in the long run, and `correlation` that from step to step. The `levels`
    lie evenly about 0. With no spread there is only one.
    """

    def __init__(self, spread: float, correlation: float, levels: int) -> None:
        coins, stays = (levels - 1) * (spread > 0), (1 + correlation) / 2
        self.correlation = correlation
        self.levels = spread * np.sqrt(coins) * np.linspace(-1, 1, coins + 1)
        # A level counts the heads among some coins, each of which keeps its face with the same chance.
        head, tail = np.array([1 - stays, stays]), np.array([stays, 1 - stays])
        self.chances = np.array(  # [from, to]
            [
                reduce(np.convolve, [head] * heads + [tail] * (coins - heads), np.ones(1))
                for heads in range(coins + 1)
            ]
        )

    def weights(self, errors: FloatArray) -> FloatArray:
        """[error, level]: each error shared between the levels on either side, or on the outermost."""
        return np.column_stack([np.interp(errors, self.levels, own) for own in np.eye(len(self.levels))])
