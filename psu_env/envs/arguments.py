"""The arguments and reset options that every environment takes, checked once."""

from __future__ import annotations

import inspect
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from psu_env.core.layout import Tables
from psu_env.envs.contract import GROUPS
from psu_env.episodes import check_number, synthetic_scenario, whole_number
from psu_env.errors import InputError
from psu_env.registration import ENV_IDS
from psu_env.scenario import FloatArray, GridKind, Scenario
from psu_env.scenario.limits import HOURS
from psu_env.tasks import load_task

SYNTHETIC_WEEKS = 52


@dataclass(frozen=True)
class Arguments:
    """What an environment takes beside its scenario; `PumpedStorageEnv` describes each."""

    lookahead_h: int = 24
    forecast_error: float | None = None
    split: str | None = None
    synthetic_weeks: int | None = None
    synthetic_seed: int = 0
    price_scale: float = 100.0
    reward_scale: float | None = None
    mw_tolerance: float | None = None
    typical_value: float | None = None
    outage_rate: float | None = None
    inflow_spread: float | None = None
    observe: tuple[str, ...] | None = None

    @property
    def draws_conditions(self) -> bool:
        return bool(self.outage_rate or self.inflow_spread)

    def __post_init__(self) -> None:
        whole_number("lookahead_h", self.lookahead_h, 1, HOURS)
        check_number("price_scale", self.price_scale)
        for name in ("forecast_error", "mw_tolerance", "reward_scale", "typical_value"):
            if (value := getattr(self, name)) is not None:
                check_number(name, value, may_be_zero=name in ("forecast_error", "mw_tolerance"))
        for name in ("outage_rate", "inflow_spread"):
            if (value := getattr(self, name)) is not None and not (
                isinstance(value, Real) and 0 <= float(value) < 1
            ):
                raise InputError(f"{name} is {value!r}; give a share from 0 to under 1, such as 0.05 for 5%")
        if self.observe is not None:
            if not isinstance(self.observe, list | tuple | set):
                raise InputError(f"observe is {self.observe!r}; give a list of any of {', '.join(GROUPS)}")
            refuse_unknown("a group of entries to observe", self.observe, list(GROUPS))
            object.__setattr__(self, "observe", tuple(group for group in GROUPS if group in self.observe))


def refuse_unknown(kind: str, given: Iterable[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            nearest = get_close_matches(str(name), known, n=1)
            fix = f"did you mean {nearest[0]}?" if nearest else f"give any of {', '.join(known)}"
            raise InputError(f"{name!r} is not {kind}; {fix}")


def resolve_all(
    source: Any, grid: GridKind | None, keywords: Mapping[str, Any]
) -> list[tuple[Scenario, Arguments]]:
    """`resolve` for each of the keyword `scenarios`, or else for the one scenario."""
    others = dict(keywords)
    if (sources := others.pop("scenarios", None)) is None:
        return [resolve(source, grid, others)]
    if source is not None or others.get("task") is not None:
        raise InputError("scenarios takes the place of a scenario and of a task; give one of the three")
    if not isinstance(sources, list | tuple) or not sources or any(one is None for one in sources):
        raise InputError(
            "scenarios must be a list of one or more: each a Scenario, a built-in name or a path"
        )
    return [resolve(one, grid, others) for one in sources]


def resolve(source: Any, grid: GridKind | None, keywords: Mapping[str, Any]) -> tuple[Scenario, Arguments]:
    """The scenario that an environment draws its episodes from, and its other arguments."""
    own = [field.name for field in fields(Arguments)]
    if keywords.get("task") is not None:
        refuse_unknown("an argument of the environment", keywords, [*own, "task", *loader_keywords()])
        return _of_task(grid, scenario=source, **keywords)
    source = "taipower" if source is None else source
    arguments = Arguments(**{name: value for name, value in keywords.items() if name in own})
    options = {name: value for name, value in keywords.items() if name not in own and value is not None}
    weeks = arguments.synthetic_weeks
    if isinstance(source, Mapping):  # as in a saved `EnvSpec`, whose arguments must be JSON
        from psu_env.files.scenario.as_json import scenario_from_json

        source = scenario_from_json(json.dumps(source, default=repr), "the scenario's dict")
    if isinstance(source, Scenario) and not options:
        scenario = source
    elif isinstance(source, Scenario) and options.keys() <= {"forecast", "issued_at"}:
        from psu_env.files.scenario.forecast import with_forecast

        scenario = with_forecast(source, options.get("forecast"), options.get("issued_at"))
    else:
        scenario = _load(source, grid, options, own, arguments)
        has_no_file = "load" not in options and "prices" not in options and _is_built_in(source)
        if weeks is None and arguments.split is not None and has_no_file:
            weeks = SYNTHETIC_WEEKS
    _check_grid(scenario.grid, grid)
    if weeks is not None:
        scenario = synthetic_scenario(scenario, arguments.synthetic_seed, weeks)
    return scenario, replace(arguments, typical_value=arguments.typical_value or scenario.typical_value)


def _of_task(
    needed: GridKind | None,
    /,
    task: str,
    split: str | None = None,
    lookahead_h: Any = None,
    observe: Any = None,
    **others: Any,
) -> tuple[Scenario, Arguments]:
    """The series is that of the split alone, so no option of `reset` can reach the weeks of another."""
    chosen = load_task(task)
    chosen.refuse_changes(name for name, value in others.items() if value is not None)
    _check_grid(chosen.grid, needed, f"task {chosen.name}")
    return chosen.scenario("train" if split is None else split), Arguments(
        lookahead_h=chosen.lookahead_h if lookahead_h is None else lookahead_h,
        split="all",
        typical_value=chosen.typical_value,
        observe=observe,
    )


def loader_keywords() -> list[str]:
    from psu_env.files.scenario.load import load_scenario  # the readers are slow to import

    return list(inspect.signature(load_scenario).parameters)[1:]


def _load(
    source: Any, grid: GridKind | None, options: dict[str, Any], own: list[str], arguments: Arguments
) -> Scenario:
    from psu_env.files.scenario.load import load_scenario

    refuse_unknown("an argument of the environment", options, [*own, "task", "scenarios", *loader_keywords()])
    if isinstance(source, Scenario):
        raise InputError(
            f"{', '.join(options)} cannot change a Scenario that is already loaded; "
            "give it to load_scenario, or give the environment a name or a path"
        )
    _check_grid(options.get("grid", "market" if "prices" in options else grid), grid)
    return load_scenario(source, **{"grid": grid, "warn_unused_rows": arguments.split is None, **options})


def _is_built_in(source: Any) -> bool:
    from psu_env.files.scenario.built_in import built_in_names

    return isinstance(source, str) and source in built_in_names()


def _check_grid(given: Any, needed: GridKind | None, owner: str = "the scenario") -> None:
    if needed is not None and given != needed and given in ENV_IDS:
        raise InputError(
            f"{owner} has a {given} grid, and {ENV_IDS[needed]} plays a {needed} one; use {ENV_IDS[given]}"
        )


def reset_options(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"the options of reset are {given!r}; give a dict, or None")
    return dict(given or {})


def starting_volumes(scenario: Scenario, tables: Tables, given: Any, copies: int) -> FloatArray:
    """[copy, reservoir] from the `volumes_mm3` option: some reservoirs by name, or all of them in order."""
    names = [reservoir.name for reservoir in scenario.reservoirs]
    if isinstance(given, Mapping):
        refuse_unknown("a reservoir", given, names)
    try:
        if isinstance(given, Mapping):
            columns = [np.broadcast_to(given.get(r.name, r.initial_mm3), copies) for r in scenario.reservoirs]
            given = np.transpose(columns)
        if np.shape(given)[-1:] != (len(names),):
            raise ValueError
        volumes_mm3 = np.array(np.broadcast_to(given, (copies, len(names))), np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(
            f"volumes_mm3 is {given!r}; give a number for each of {', '.join(names)}, "
            "or a dict of some by name"
        ) from None
    rounding_mm3 = tables.settings["volume_tolerance_mm3"][0]
    for reservoir, column in zip(scenario.reservoirs, volumes_mm3.T, strict=True):
        if reservoir.boundless and np.isfinite(column).all():
            column[:] = 0.0  # a river's volume is its change since the start
        inside = column.clip(reservoir.min_mm3, reservoir.max_mm3)
        outside = ~np.isclose(column, inside, rtol=0, atol=rounding_mm3) | np.isinf(column)
        if outside.any():
            raise InputError(
                f"volumes_mm3 starts {reservoir.name} at {column[outside][0]} Mm³; "
                f"give a volume from {reservoir.min_mm3:g} to {reservoir.max_mm3:g}"
            )
        column[:] = inside  # a replay may end a rounding past a limit
    return volumes_mm3


def indices(name: str, given: Any, count: int, copies: int) -> list[int]:
    """An option that is one index for all copies, or one for each."""
    values = [given] * copies if np.ndim(given) == 0 else list(given)
    if len(values) != copies:
        raise InputError(f"{name} has {len(values)} values; give one, or one for each of {copies} copies")
    return [whole_number(name, value, 0, count - 1) for value in values]
