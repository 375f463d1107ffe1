"""The rules that every scenario keeps."""

from psu_env.errors import InputError
from psu_env.scenario import Scenario


def check_scenario(scenario: Scenario) -> None:
    if not 0 <= scenario.start_row < scenario.start_row + scenario.hours <= len(scenario.series):
        raise InputError(f"{scenario.name}: the window must lie inside the series' {len(scenario.series)} rows")
