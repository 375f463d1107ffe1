"""Score policies against the optimum, over many weeks."""

from baselines.benchmark.results import Benchmark
from baselines.benchmark.run import run_benchmark

__all__ = ["Benchmark", "run_benchmark"]
