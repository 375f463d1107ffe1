"""The scheduling problem, as every method of solving it sees it.

Read the modules in this order:

- `window`: the data of one window of time, as arrays.
- `rules`: the rules that a scenario may use, and what each bound does with each of them.
- `reachable`: intervals that hold the volumes and heads of every schedule.
- `pieces` and `moves`: what a plant can do in one step, as power against water.
- `lineups`: how many units run, and what it costs to change that from step to step.
- `edges` and `restrictions`: what is asked of a returned schedule beyond the rules.

The proof of every bound rests on two things here: `reachable` leaves out no volume that a schedule can reach,
and `PlantMoves.relaxed` leaves out no move that could be the best one at some prices.
"""
