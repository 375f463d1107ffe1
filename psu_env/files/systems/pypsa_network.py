"""A PyPSA network as one grid with a fleet. PyPSA itself reads the files.

Whatever has no exact counterpart here is listed, with what would be done in its place.
"""

from __future__ import annotations

import logging
import math
import os
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psu_env.errors import InputError
from psu_env.files.atomic import record_input
from psu_env.files.scenario.datasheet import ROUND_TRIPS, Datasheet
from psu_env.files.systems.system import PowerSystem, distinct_names
from psu_env.files.tables.reader import damage_reported
from psu_env.messages import listed, placed, quoted
from psu_env.scenario import STEPS_MIN, ThermalUnit

ASSUMED_HEAD_M = 300.0
ASSUMED_UNIT_MW = 300.0  # the most for one unit
QUADRATIC_STEPS = 4
_PUMPED = re.compile(r"(?i)^$|pump|\b(phs|psh|phes|ps)\b")
_ELECTRIC = re.compile(r"(?i)^(|ac|dc|electricity|low voltage)$")
_LEFT_OUT = {
    "lines": "lines are left out, with their limits and losses",
    "transformers": "transformers are left out, with their limits and losses",
    "links": "links are left out, with their limits, losses and costs",
    "processes": "processes are left out",
    "stores": "stores are left out, since only storage units become plants",
    "global_constraints": "global constraints are left out; a CO2 cap can be given to solve(constraints=...)",
}
# Attributes that state a rule with no counterpart, wherever they differ from these defaults.
_DROPPED = {
    "Generator": {"p_set": math.nan, "e_sum_min": -math.inf, "e_sum_max": math.inf, "maintainable": False},
    "StorageUnit": dict.fromkeys(["standing_loss", "inflow", "spill_cost"], 0.0)
    | dict.fromkeys(["marginal_cost_quadratic", "marginal_cost_storage"], 0.0)
    | dict.fromkeys(["p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set"], math.nan),
}


def read_pypsa(path: str | os.PathLike[str], approximate: bool = False) -> PowerSystem:
    """From a NetCDF file, a folder of CSV files, or anything else that `pypsa.Network` opens."""
    system = _Conversion(_network(Path(path)), Path(path)).system()
    if system.approximations and not approximate:
        reasons = "".join(f"\n  - {text}" for text in system.approximations)
        raise InputError(
            f"{path}: cannot be carried over as it is; give --approximate to import it like this:{reasons}"
        )
    return system


def _network(path: Path) -> Any:
    if not path.exists():  # PyPSA would take some names for an address to download
        raise InputError(f"{path}: there is no such file or folder; give a network that PyPSA has exported")
    try:
        import pypsa
    except ImportError:
        raise InputError("--pypsa needs PyPSA; install it with: pip install 'psu-env[pypsa]'") from None
    record_input(path)
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with damage_reported(str(path), "PyPSA network"), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            network = pypsa.Network(path)
    finally:
        logger.setLevel(level)
    if network.has_periods or network.has_scenarios:
        raise InputError(f"{path}: has investment periods or scenarios; export one of them as a network")
    if network.generators.empty or network.loads.empty:
        raise InputError(f"{path}: has no generators or no loads; give a network that has both")
    return network


@dataclass(eq=False)
class _Conversion:
    network: Any
    source: Path
    changes: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # and to whom
    snapshot_h: float = 1.0

    def system(self) -> PowerSystem:
        network = self.network
        self._take_snapshot_length()
        if len(network.buses) > 1:
            self.changes["the buses are joined into one"] += list(network.buses.index)
        for name, change in _LEFT_OUT.items():
            self._note(change, getattr(network, name, pd.DataFrame()).index)
        loads = self._components("Load")
        load_mw = self._series("Load", "p_set", loads).fillna(0.0) @ -loads["sign"]

        generators = self._sized("Generator")
        is_free = self._is_free(generators)
        free = generators[is_free]
        least_mw, most_mw = (
            self._series("Generator", key, free).clip(lower=0) @ (free["p_nom"] * free["sign"])
            for key in ("p_min_pu", "p_max_pu")
        )
        series = pd.DataFrame({"load_mw": load_mw - least_mw})
        if (most_mw > least_mw).any():
            series["renewables_mw"] = (most_mw - least_mw).clip(lower=0)
        fleet = self._fleet(generators[~is_free])
        plants = self._plants()
        return PowerSystem(
            self.source,
            "a PyPSA network",
            fleet,
            self._by_step(series.round(9)),
            step_min=round(60 * self._step_h),
            plants=plants,
            approximations=tuple(
                f"{change}: {listed(names, 3)}" if names else change for change, names in self.changes.items()
            ),
        )

    def _note(self, change: str, names: Any) -> None:
        if len(names):
            self.changes[change] += list(names)

    # Time

    def _take_snapshot_length(self) -> None:
        """PyPSA takes a snapshot's length from its weighting, whatever its time says."""
        weights = np.unique(self.network.snapshot_weightings.to_numpy(float).round(9))
        minutes = round(60 * weights[0], 6)
        if len(weights) == 1 and minutes in STEPS_MIN:
            self.snapshot_h = minutes / 60
        elif len(weights) == 1 and weights[0] in range(2, 25):
            self.snapshot_h = float(weights[0])
            self.changes[
                f"each snapshot, weighted as {weights[0]:g} hours, becomes so many hourly steps"
            ] = []
        else:
            self.changes["the snapshots' weightings are dropped, and each becomes one hour"] = []

    @property
    def _step_h(self) -> float:
        return min(self.snapshot_h, 1.0)

    def _by_step(self, by_snapshot: pd.DataFrame) -> pd.DataFrame:
        """With times only if the snapshots' own follow each other as their weightings say."""
        times = self.network.snapshots
        rows = by_snapshot.iloc[np.arange(len(times)).repeat(round(self.snapshot_h / self._step_h))]
        length, step = (pd.Timedelta(minutes=round(60 * hours)) for hours in (self.snapshot_h, self._step_h))
        if isinstance(times, pd.DatetimeIndex) and (times[1:] - times[:-1] == length).all():
            return rows.set_axis(pd.date_range(times[0], periods=len(rows), freq=step, name="time"))
        return rows.reset_index(drop=True)

    # Components

    def _components(self, kind: str) -> pd.DataFrame:
        """Those that are active and on the electric grid."""
        static, carriers = self.network.components[kind].static, self.network.buses["carrier"]
        static = static[static["active"]]
        is_electric = carriers.map(lambda carrier: bool(_ELECTRIC.match(carrier))) | (carriers.nunique() == 1)
        elsewhere = static["bus"].isin(carriers.index[~is_electric])
        self._note("what is on a bus of another carrier is left out", static.index[elsewhere])
        return static[~elsewhere]

    def _series(self, kind: str, key: str, components: pd.DataFrame) -> pd.DataFrame:
        return self.network.get_switchable_as_dense(kind, key)[components.index].astype(float)

    def _sized(self, kind: str) -> pd.DataFrame:
        """The generators or storage units that have a size. A solved network has chosen its own."""
        static = self._components(kind).copy()
        open_size = static["p_nom_extendable"]
        self._note(
            "extendable sizes, which were to be chosen, are fixed at p_nom_opt or p_nom",
            static.index[open_size],
        )
        static.loc[open_size & (static["p_nom_opt"] > 0), "p_nom"] = static["p_nom_opt"]
        self._note("what has a negative sign is left out", static.index[static["sign"] < 0])
        dynamic = self.network.components[kind].dynamic
        for key, default in _DROPPED[kind].items():
            if key in static:
                values = self._series(kind, key, static) if key in dynamic else static[[key]].T.astype(float)
                self._note(
                    f"the attribute {key} is dropped",
                    static.index[(values.notna() & (values != default)).any()],
                )
        return static[(static["p_nom"] > 0) & (static["sign"] > 0)]

    def _steady(self, kind: str, components: pd.DataFrame, *keys: str) -> pd.DataFrame:
        """The components, with the mean of each of these attributes that varies in time."""
        components = components.copy()
        for key in keys:
            if key in self.network.components[kind].dynamic:
                values = self._series(kind, key, components)
                varies = values.nunique(dropna=False) > 1
                self._note(f"a {key} that varies in time is replaced by its mean", components.index[varies])
                components[key] = values.mean().where(varies, values.iloc[0])
        return components

    # Generators

    def _is_free(self, generators: pd.DataFrame) -> pd.Series:
        """Which generators become renewables: those with no cost, commitment or ramp to keep."""
        costs, lowest, highest, quadratic, up, down = (
            self._series("Generator", key, generators)
            for key in (
                *("marginal_cost", "p_min_pu", "p_max_pu", "marginal_cost_quadratic"),
                *("ramp_limit_up", "ramp_limit_down"),
            )
        )
        self._note("generators cannot draw power, so p_min_pu is 0", generators.index[(lowest < 0).any()])
        is_plain = ~generators["committable"] & (quadratic == 0).all() & ~((up < 1) | (down < 1)).any()
        is_costless = is_plain & (costs == 0).all()
        # For wind or sun with a token cost, the weather matters far more than the cost does.
        follows_weather = is_plain & (highest.nunique() > 1)
        others = costs.mean()[~follows_weather & ~is_costless]
        is_cheap = follows_weather & ~is_costless & (costs.mean() <= others.min())
        self._note("the marginal_cost of cheap, variable generators is dropped", generators.index[is_cheap])
        return is_costless | is_cheap

    def _fleet(self, generators: pd.DataFrame) -> tuple[ThermalUnit, ...]:
        keys = "marginal_cost marginal_cost_quadratic stand_by_cost p_min_pu p_max_pu"
        generators = self._steady("Generator", generators, *keys.split(), "ramp_limit_up", "ramp_limit_down")
        generators = generators[generators["p_max_pu"] > 0]
        if generators.empty:
            raise InputError(
                f"{self.source}: has no generator with a size and a cost; give a network with some"
            )
        names = distinct_names(list(generators.index))
        return tuple(map(self._thermal_unit, names, (row for _, row in generators.iterrows())))

    def _thermal_unit(self, name: str, generator: pd.Series) -> ThermalUnit:
        """One that is not committable is always on. `sign` is the MW in one of its own units of power."""
        size_mw = generator["p_nom"] * generator["sign"]
        min_mw, max_mw = max(generator["p_min_pu"], 0.0) * size_mw, generator["p_max_pu"] * size_mw
        quadratic = generator["marginal_cost_quadratic"] / generator["sign"] ** 2
        if quadratic:
            self._note(f"a quadratic cost becomes {QUADRATIC_STEPS} straight steps", [name])
        mw = np.unique(np.linspace(min_mw, max_mw, 1 + (QUADRATIC_STEPS if quadratic else 1)).round(9))
        prices = generator["marginal_cost"] / generator["sign"] + quadratic * (mw + np.append(0.0, mw[:-1]))
        fields: dict[str, Any] = {"must_run": True}
        if generator["committable"]:
            up_before, down_before = generator["up_time_before"], generator["down_time_before"]
            # With neither, PyPSA has the unit off, and free to start.
            off_snapshots = down_before or max(generator["min_down_time"], 1)
            fields = {
                "min_up_h": max(generator["min_up_time"], 1) * self.snapshot_h,
                "min_down_h": max(generator["min_down_time"], 1) * self.snapshot_h,
                "startup_cost": generator["start_up_cost"],
                "shutdown_cost": generator["shut_down_cost"],
                "no_load_cost": generator["stand_by_cost"],
                "initial_h": (up_before or -off_snapshots) * self.snapshot_h,
            }
        if fields.get("initial_h", 1) > 0 and generator.get("p_init", math.nan) >= 0:
            fields["initial_mw"] = min(max(generator["p_init"] * generator["sign"], mw[0]), mw[-1])
            fields.setdefault("initial_h", self.snapshot_h)
        fields |= self._ramps(name, generator, size_mw, mw[0], mw[-1])
        return ThermalUnit(name, tuple(mw.tolist()), tuple(prices.tolist()), generator["carrier"], **fields)

    def _ramps(
        self, name: str, generator: pd.Series, size_mw: float, min_mw: float, max_mw: float
    ) -> dict[str, float]:
        """In PyPSA a start or a stop has only its own limit. Here the ramp holds in that step too."""
        fields = {}
        for way, switch, own_key in (("up", "start", "start_up"), ("down", "stop", "shut_down")):
            ramp_mw, switch_mw = (
                np.nan_to_num(generator[f"ramp_limit_{key}"], nan=1.0) * size_mw for key in (way, own_key)
            )
            if ramp_mw < max_mw - min_mw:
                fields[f"ramp_{way}_mw_h"] = round(ramp_mw / self.snapshot_h, 9)
            if not generator["committable"]:
                continue
            if switch_mw < max_mw:
                fields[f"{switch}_mw"] = max(round(switch_mw, 9), min_mw)
            if switch_mw < min_mw - 1e-6:
                self._note(f"ramp_limit_{own_key} is raised to p_min_pu", [name])
            elif min_mw + ramp_mw < min(switch_mw, max_mw) - 1e-6:
                self._note(f"ramp_limit_{own_key} is lowered to p_min_pu plus ramp_limit_{way}", [name])
        return fields

    # Storage

    def _plants(self) -> tuple[str, ...]:
        keys = "p_min_pu p_max_pu efficiency_store efficiency_dispatch marginal_cost"
        stores = self._steady("StorageUnit", self._sized("StorageUnit"), *keys.split())
        stores["round_trip"] = stores["efficiency_store"] * stores["efficiency_dispatch"]
        cycles = (stores["p_min_pu"] < 0) & (stores["p_max_pu"] > 0) & (stores["max_hours"] > 0)
        cycles &= stores["round_trip"] >= ROUND_TRIPS[0]
        self._note(
            f"storage that cannot return {ROUND_TRIPS[0]:.0%} of what it takes is left out",
            stores.index[~cycles],
        )
        stores = stores[cycles]
        is_other = [
            not (_PUMPED.search(store.carrier) or _PUMPED.search(name)) for name, store in stores.iterrows()
        ]
        self._note("storage of another carrier is treated as pumped hydro", stores.index[is_other])
        is_lossless = stores["round_trip"] > ROUND_TRIPS[1]
        self._note(f"a round trip is lowered to {ROUND_TRIPS[1]:.0%}", stores.index[is_lossless])
        is_priced = stores["marginal_cost"] != 0
        self._note("a storage unit's marginal_cost becomes a fee on pumping", stores.index[is_priced])
        names = distinct_names(list(stores.index))
        return tuple(map(self._plant, names, (row for _, row in stores.iterrows())))

    def _plant(self, name: str, store: pd.Series) -> str:
        size_mw = store["p_nom"] * store["sign"]
        mw, held_mwh = size_mw * store["p_max_pu"], size_mw * store["max_hours"]  # before the turbine's loss
        round_trip, is_cyclic = min(store["round_trip"], ROUND_TRIPS[1]), store["cyclic_state_of_charge"]
        full_share = min(max(store["state_of_charge_initial"] * store["sign"] / held_mwh, 0.0), 1.0)
        with placed(f"{self.source}: storage unit {quoted(name)}"):
            datasheet = Datasheet(
                mw=mw,
                mwh=held_mwh * store["efficiency_dispatch"],
                head_m=ASSUMED_HEAD_M,
                units=math.ceil(mw / ASSUMED_UNIT_MW),
                round_trip=round_trip,
                pump_mw=-size_mw * store["p_min_pu"],
            )
        return datasheet.plant_toml(
            name,
            full_share=None if is_cyclic else full_share,
            pump_fee_per_mwh=max(store["marginal_cost"] / store["sign"], 0.0) * round_trip,
            is_outline=True,
        )
