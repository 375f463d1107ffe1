"""Run many cases on Dask, and keep their results."""

from baselines.sweep.run import Failure, ResultOf, fingerprint, run_cases

__all__ = ["Failure", "ResultOf", "fingerprint", "run_cases"]
