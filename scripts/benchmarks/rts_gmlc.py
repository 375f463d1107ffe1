"""Two RTS-GMLC cases without storage, against their published costs and against PyPSA on the same tables.

    python scripts/benchmarks/rts_gmlc.py DATA

Our tables have no ramps and no reserve, so our optimum must lie below the full cases' costs.
"""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

from public_data import Budget, budget_of, finish, parser_of, print_table

from psu_env import Scenario, load_scenario, validate
from psu_env.files.markdown import cell
from psu_env.files.scenario.built_in import built_in_path

PUBLISHED = {"2020-07-06": 3_729_200, "2020-01-27": 1_230_500}
ROUNDING = 1e-6  # of a cost, between two solvers


def scenario_of(data: Path, case: str) -> Scenario:
    """A scenario file needs a plant, so this borrows one and takes it out again."""
    fleet, series = (
        json.dumps(str((data / "rts_gmlc" / f"{case}_{part}.csv").resolve())) for part in ("fleet", "series")
    )
    plant = built_in_path("taipower").read_text(encoding="utf-8").partition("[grid]")[0]  # type: ignore[union-attr]
    grid = f'[grid]\nkind = "commitment"\nfleet = {fleet}\nload = {series}\nrenewables = "renewables_mw"\n'
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(plant + grid, encoding="utf-8")
        return load_scenario(folder, currency="USD").without_storage()


def check(data: Path, budget: Budget, pypsa_s: float | None) -> list[str]:
    rows, faults = [], []
    for case, published in PUBLISHED.items():
        scenario = scenario_of(data, case)
        ours = budget.solve(scenario)
        theirs: dict[str, float] = {}
        faults += [f"{case}: our schedule breaks a rule"] * (not ours.report.feasible)
        faults += [f"{case}: our cost is not below the full case's"] * (ours.cost >= published)
        if pypsa_s:
            from rival_pypsa import solve_pypsa

            theirs, schedule = solve_pypsa(scenario, pypsa_s, budget.gap)
            slack = ROUNDING * ours.cost
            if schedule is None:
                faults.append(f"{case}: PyPSA found no schedule in {pypsa_s:g} s")
            elif max(ours.bound, theirs["bound"]) > min(ours.cost, theirs["cost"]) + slack:
                faults.append(f"{case}: one solver's schedule beats the other's bound")
            elif not ours.bound - slack <= validate(scenario, schedule).cost <= theirs["cost"] + slack:
                faults.append(f"{case}: PyPSA's commitment replays outside our bound and its own cost")
        figures = published, ours.cost, ours.bound, theirs.get("cost"), theirs.get("bound")
        rows.append([case, *(cell(figure, ",.0f") for figure in figures)])
    print_table(["case", "full case", "our cost", "our bound", "PyPSA's cost", "PyPSA's bound"], rows)
    print(budget, f"PyPSA has {pypsa_s:g} s." if pypsa_s else "PyPSA was not run.")
    return faults


if __name__ == "__main__":
    parser = parser_of(__doc__, time_limit=60, gap=0.001)
    parser.add_argument("--pypsa-seconds", type=float, default=120, help="its time limit; 0 leaves it out")
    arguments = parser.parse_args()
    finish(lambda: check(arguments.data, budget_of(arguments), arguments.pypsa_seconds))
