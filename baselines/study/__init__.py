"""The paper's study, on any scenario: what storage saves by number of units, head model and curve points."""

from baselines.study.outputs import save_study
from baselines.study.results import Study
from baselines.study.run import run_study

__all__ = ["Study", "run_study", "save_study"]
