"""Run a plant day by day on what was known at the time, and score it against perfect foresight."""

from baselines.backtest.result import Backtest
from baselines.backtest.run import run_backtest

__all__ = ["Backtest", "run_backtest"]
