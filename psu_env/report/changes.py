"""What a new plan changes in the last one, over the hours that both cover."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from psu_env.plots.reading import at_step, local_times, names, result_dataset, step_h
from psu_env.replay.summary import hour_text

Changes = dict[str, Any]
NOTICED_MW = 0.5
NOTICED_M = 0.0005
LARGEST = 5


def plan_changes(earlier: xr.Dataset, later: xr.Dataset, from_step: int) -> Changes:
    """Plain figures, fit for JSON. `later` starts at the step `from_step` of `earlier`."""
    earlier = result_dataset(earlier, "plan_changes")
    step_min = math.gcd(earlier.attrs["step_min"], later.attrs["step_min"])
    first = from_step * earlier.attrs["step_min"] // step_min
    time = local_times(later)
    earlier, later = at_step(earlier, step_min), at_step(later, step_min)
    steps = min(earlier.sizes["hour"] - first, later.sizes["hour"])

    def when(step: int) -> dict[str, Any]:
        clock = None if time is None else time[0] + np.timedelta64(step * step_min, "m")
        return {"hour": later["boundary"].values[step].item(), "time": clock and clock.isoformat()}

    plants = {}
    for name in _in_both(earlier, later, "plant"):
        was_mw = earlier["plant_mw"].sel(plant=name).values[first:][:steps]
        now_mw = later["plant_mw"].sel(plant=name).values[:steps]
        moved_mw = np.abs(now_mw - was_mw)
        changed = np.flatnonzero(moved_mw > NOTICED_MW)
        largest = np.sort(changed[np.argsort(-moved_mw[changed], kind="stable")[:LARGEST]]).tolist()
        plants[name] = {
            "changed_h": len(changed) * step_h(later),
            "changed_mwh": float(moved_mw.sum() * step_h(later)),
            "first": when(int(changed[0])) if len(changed) else None,
            "largest": [
                when(at) | {"was_mw": float(was_mw[at]), "now_mw": float(now_mw[at])} for at in largest
            ],
        }
    levels = {
        name: {
            "planned_m": float(earlier["level_m"].sel(reservoir=name)[first]),
            "now_m": float(later["level_m"].sel(reservoir=name)[0]),
        }
        for name in _in_both(earlier, later, "reservoir")
    }
    return {"shared_h": steps * step_h(later), "levels": levels, "plants": plants}


def change_lines(changes: Changes) -> list[tuple[str, list[str]]]:
    """Sentences, each with the lines that go under it."""
    lines: list[tuple[str, list[str]]] = []
    for name, level in changes["levels"].items():
        if abs(off_m := level["now_m"] - level["planned_m"]) > NOTICED_M:
            off = f"{100 * abs(off_m):,.1f} cm {'higher' if off_m > 0 else 'lower'}"
            lines.append(
                (
                    f"{name} starts at {level['now_m']:.3f} m, {off} than planned.",
                    [],
                )
            )
    if not changes["shared_h"]:
        return [*lines, ("The last plan ends where this one starts.", [])]
    shared = f"the {hour_text(changes['shared_h'])} h that both plans cover"
    for name, plant in changes["plants"].items():
        if plant["first"] is None:
            lines.append((f"{name} keeps its plan for {shared}.", []))
            continue
        sentence = (
            f"{name} changes in {hour_text(plant['changed_h'])} of {shared}, "
            f"by {plant['changed_mwh']:,.0f} MWh, first at {_when(plant['first'])}."
        )
        steps = [f"{_when(at)}: {at['was_mw']:z,.0f} to {at['now_mw']:z,.0f} MW" for at in plant["largest"]]
        lines.append((sentence, steps))
    return lines


def _when(step: dict[str, Any]) -> str:
    return step["time"][:16].replace("T", " ") if step["time"] else f"hour {hour_text(step['hour'])}"


def _in_both(earlier: xr.Dataset, later: xr.Dataset, dimension: str) -> list[str]:
    return [name for name in names(later, dimension) if name in names(earlier, dimension)]
