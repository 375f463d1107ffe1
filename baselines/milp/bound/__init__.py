"""Lower bounds on the cost of every schedule. docs/method.md derives them.

`relaxation.py` is the Lagrangian dual function, and the place to start reading. It solves one subproblem for
each plant (`plant.py`, `cells.py`), for each thermal unit (`thermal.py`) and for each step
(`step_problem.py`). `joint/` solves all the plants as one subproblem instead, and `capacity.py` is a crude
bound that takes no time.

`ascent.py`, `rounds.py`, `joint/refining.py` and `advice.py` only choose the multipliers and the resolution,
or describe the outcome. A fault in them cannot make a bound false.
"""
