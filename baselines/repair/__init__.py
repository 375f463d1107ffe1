"""The nearest schedule that keeps every rule, and loadings of the units that deliver plant totals."""

from baselines.repair.nearest import Change, Repair, repair
from baselines.repair.totals import Loading, load_totals

__all__ = ["Change", "Loading", "Repair", "load_totals", "repair"]
