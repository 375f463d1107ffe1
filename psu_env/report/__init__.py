"""A result as one HTML file that works offline, and its plan as a table."""

from psu_env.report.page import write_report
from psu_env.report.plan import write_plan

__all__ = ["write_plan", "write_report"]
