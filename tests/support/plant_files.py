"""A small scenario file with curves measured at heads, to edit in tests."""

import warnings

from psu_env import load_scenario

LAKES = """
[[reservoirs]]
name = "top"
volume_mm3 = [0, 10]
level_m = [600, 620]
initial_mm3 = 5
end = "initial"

[[reservoirs]]
name = "bottom"
volume_mm3 = [0, 10]
level_m = [300, 320]
initial_mm3 = 5
end = "free"
"""
TURBINE = """discharge_m3s = [[40, 80], [40, 100]]
efficiency = [[0.8, 0.9], [0.8, 0.85]]
"""
PUMP = """pump_mw = [260, 240]
pump_efficiency = [0.9, 0.88]
"""
TOML = f"""currency = "EUR"
{LAKES}
[[plants]]
name = "hill"
upper = "top"
lower = "bottom"
units = 2
heads_m = [280, 320]
{TURBINE}{PUMP}
[grid]
kind = "market"
"""


def written(folder, changes=(), name="hill.toml"):
    text = TOML
    for old, new in dict(changes).items():
        assert old in text
        text = text.replace(old, new, 1)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def loaded(folder, changes=(), **options):
    return load_scenario(written(folder, changes), **{"prices": [10.0, 90.0] * 12} | options)


def said_by(function, *arguments, **options):
    """What it returns, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = function(*arguments, **options)
    return value, "\n".join(str(warning.message) for warning in caught)
