"""Plots of a result dataset. Each returns a matplotlib Figure; matplotlib is imported when one is drawn."""

from psu_env.plots.figures import (
    plot_backtest,
    plot_comparison,
    plot_curves,
    plot_head,
    plot_power,
    plot_regret,
    plot_thermal,
    plot_units,
    plot_values,
    plot_week,
)

__all__ = [
    "plot_backtest",
    "plot_comparison",
    "plot_curves",
    "plot_head",
    "plot_power",
    "plot_regret",
    "plot_thermal",
    "plot_units",
    "plot_values",
    "plot_week",
]
