"""Episodes that differ in their plant, their outages or their rivers.

The kernel plays any number of copies, but of one scenario's tables. So copies that play different problems
are kept in separate simulators, and each moves to another when its next episode is drawn.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from psu_env.core.layout import Array, State
from psu_env.envs.arguments import Arguments, indices, refuse_unknown, reset_options, resolve_all
from psu_env.envs.batch import SKIP, Reply, new_reply
from psu_env.envs.conditions import with_drawn_conditions
from psu_env.envs.contract import GROUPS, needed_groups
from psu_env.envs.simulator import RESET_OPTIONS, Simulator
from psu_env.errors import InputError
from psu_env.outlook.known import LARGEST_KEY
from psu_env.scenario import GridKind, Scenario
from psu_env.scenario.rows import with_own_rows


def new_simulator(
    source: Any, grid: GridKind | None, keywords: Mapping[str, Any], copies: int, **options: Any
) -> Simulator:
    """The simulator for an environment's arguments. `options` are those of `Simulator`."""
    problems = resolve_all(source, grid, keywords)
    if keywords.get("scenarios") is None and not problems[0][1].draws_conditions:
        return Simulator(*problems[0], copies, **options)
    return VaryingSimulator(problems, copies, **options)


class Problem(NamedTuple):
    """What a copy plays: one of the scenarios and, if episodes draw their conditions, one week's draw."""

    scenario: int
    start_row: int | None = None
    seed: int | None = None


@dataclass(eq=False)
class Part:
    """The copies that play one problem, in the order of its simulator's own."""

    simulator: Simulator
    members: Array
    rules: dict[object, Any] = field(default_factory=dict)  # what each wrapper has worked out for it


class VaryingSimulator(Simulator):
    """Has the first scenario's spaces and names, and every copy's clock. All other state is in `parts`."""

    def __init__(self, problems: Sequence[tuple[Scenario, Arguments]], copies: int, **options: Any) -> None:
        scenarios, (first, arguments) = [scenario for scenario, _ in problems], problems[0]
        _check_alike(scenarios)
        if arguments.inflow_spread and not any(np.any(r.inflow_m3s) for s in scenarios for r in s.reservoirs):
            raise InputError("inflow_spread scales the rivers, and no reservoir has an inflow; leave it out")
        observe = arguments.observe
        if observe is None:
            wanted = {group for scenario in scenarios for group in needed_groups(scenario)}
            wanted |= {"outages"} if arguments.outage_rate else set()
            wanted |= {"plants"} if len(scenarios) > 1 else set()
            observe = tuple(group for group in GROUPS if group in wanted)
        super().__init__(first, replace(arguments, observe=observe), copies, **options)
        self.state = State._make([self.state.clock, *(array[:, :0] for array in self.state[1:])])
        self.scenarios = scenarios
        self._keep_events = options["keep_events"]
        self._plain = [
            Simulator(scenario, replace(own, observe=observe), 1, **options) for scenario, own in problems
        ]
        self._parts = {
            Problem(index): Part(plain, np.zeros(0, np.int64)) for index, plain in enumerate(self._plain)
        }
        self.problems: list[Problem | None] = [None] * copies
        self.reward_scales = np.zeros(copies)
        self.restart(np.arange(copies), None, None)

    @property
    def parts(self) -> list[Part]:
        return [part for part in self._parts.values() if len(part.members)]

    def restart(
        self,
        copies: Array,
        options: Mapping[str, Any] | None,
        generator_of: Callable[[int], np.random.Generator] | None,
    ) -> None:
        options = reset_options(options)
        refuse_unknown("an option of reset", options, [*RESET_OPTIONS, "scenario"])
        # For each copy: its week, its forecast's errors, its scenario and its conditions.
        draws = np.zeros((len(copies), 4))
        if generator_of is not None:
            draws = np.array([generator_of(copy).random(4) for copy in copies.tolist()]).reshape(-1, 4)
        chosen = (draws[:, 2] * len(self._plain)).astype(np.int64)
        if "scenario" in options:
            chosen = np.array(indices("scenario", options.pop("scenario"), len(self._plain), self.copies))[
                copies
            ]
        start_rows, volumes_mm3 = (
            np.zeros(len(copies), np.int64),
            np.zeros((len(copies), len(self._initial_mm3))),
        )
        for index in np.unique(chosen).tolist():
            own = chosen == index
            shares = None if generator_of is None else draws[own, 0]
            start_rows[own], volumes_mm3[own] = self._plain[index].starts(
                copies[own], self.copies, options, shares
            )

        keys, seeds = (draws[:, [1, 3]] * LARGEST_KEY).astype(np.int64).T
        problems = list(map(Problem, chosen.tolist()))
        if self.arguments.draws_conditions:
            problems = list(map(Problem, chosen.tolist(), start_rows.tolist(), seeds.tolist()))
        for problem, places, added in self.move(copies, problems):
            simulator = self._parts[problem].simulator
            rows = (
                start_rows[places]
                if problem.seed is None
                else np.full(len(places), simulator.scenario.start_row)
            )
            simulator.noise_keys[added] = keys[places]
            simulator.start(added, rows, volumes_mm3[places])
        self.state.clock["step"][copies], self.state.clock["start_row"][copies] = 0, start_rows

    def move(self, copies: Array, problems: Sequence[Problem]) -> list[tuple[Problem, Array, Array]]:
        """Put copies in the parts of their new problems, with blank states.

        For each problem it returns its places in `copies`, and those copies' places in its simulator.
        """
        places: dict[Problem, list[int]] = {}
        for place, problem in enumerate(problems):
            places.setdefault(problem, []).append(place)
        self._parts |= {
            problem: self._drawn_part(problem) for problem in places if problem not in self._parts
        }
        left = {self.problems[copy] for copy in copies.tolist()}
        moved = []
        for problem in [problem for problem in self._parts if problem in left or problem in places]:
            part, own = self._parts[problem], np.array(places.get(problem, []), np.int64)
            kept = np.flatnonzero(~np.isin(part.members, copies))
            part.members = np.concatenate([part.members[kept], copies[own]])
            part.simulator.regroup(kept, len(own))
            self.reward_scales[copies[own]] = part.simulator.reward_scale
            if len(own):
                moved.append((problem, own, len(kept) + np.arange(len(own))))
            elif len(kept) == 0 and problem.seed is not None:
                del self._parts[problem]
        for copy, problem in zip(copies.tolist(), problems, strict=True):
            self.problems[copy] = problem
        return moved

    def take_action(self, action: Any, leading: tuple[int, ...]) -> None:
        super().take_action(action, leading)  # so that a bad action is refused whole, and by its copy
        for part in self.parts:
            part.simulator.take_action(of_copies(action, part.members), part.members.shape)

    def advance(self, tasks: Array, reply: Reply) -> None:
        for part in self.parts:
            own_tasks = tasks[part.members]
            if (active := own_tasks != SKIP).any():
                own = new_reply(len(own_tasks), len(self.entries))
                part.simulator.advance(own_tasks, own)
                for whole, array in zip(reply, own, strict=True):
                    whole[part.members[active]] = array[active]
                self.state.clock["step"][part.members] = part.simulator.state.clock["step"]

    def _drawn_part(self, problem: Problem) -> Part:
        plain, arguments = self._plain[problem.scenario], self.arguments
        assert problem.start_row is not None and problem.seed is not None
        week = with_own_rows(plain.scenario, problem.start_row)
        week = with_drawn_conditions(week, problem.seed, arguments.outage_rate, arguments.inflow_spread)
        # The scales follow the whole series, and not this week's part of it.
        scaled = replace(
            plain.arguments, typical_value=plain.outlook.typical_value, reward_scale=plain.reward_scale
        )
        simulator = Simulator(week, replace(scaled, split=None), 1, self._keep_events)
        simulator.typical_price = plain.typical_price
        return Part(simulator, np.zeros(0, np.int64))


def of_copies(action: Any, copies: Array) -> Any:
    """Some copies' rows of an array, or of each array in a dict."""
    if isinstance(action, Mapping):
        return {name: of_copies(part, copies) for name, part in action.items()}
    return np.asarray(action)[copies]


def _check_alike(scenarios: Sequence[Scenario]) -> None:
    for index, scenario in enumerate(scenarios):
        for (what, own), (_, first) in zip(_shape(scenario), _shape(scenarios[0]), strict=True):
            if own != first:
                raise InputError(
                    f"scenarios: {what} is {own} in number {index} ({scenario.name}) and {first} in "
                    f"the first ({scenarios[0].name}); give scenarios that agree in it"
                )


def _shape(scenario: Scenario) -> Iterator[tuple[str, Any]]:
    yield "the grid", scenario.grid
    yield "the step in minutes", scenario.step_min
    yield "the length in hours", scenario.hours
    yield "the count of reservoirs", len(scenario.reservoirs)
    yield "the count of units in each plant", [plant.units for plant in scenario.plants]
    yield "the count of thermal units", len(scenario.fleet)
    yield "the count of reserve products", len(scenario.products)
