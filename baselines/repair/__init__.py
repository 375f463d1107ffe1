"""The nearest schedule that keeps every rule."""

from baselines.repair.nearest import Change, Repair, repair

__all__ = ["Change", "Repair", "repair"]
