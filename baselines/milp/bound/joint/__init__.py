"""The joint bound: one dynamic programme over the volumes of all the reservoirs, for plants in a market.

Dualising shared water leaves a wide duality gap where a plant's head hangs on what other plants do, or on
when a pond spills. Here nothing about water is dualised. The volumes are cut into the cells of a `Lattice`,
and as in `cells.py` the programme keeps a linear lower bound on the cost to go in each:

    values[lineup, cell] + slopes · v + a constant  ≤  the true cost to go from any volumes v in the cell.

`storage.py` runs the recursion. Each step has three parts, taken backwards: the charges at its end
(`arrival.py`), the rivers (`rivers.py`) and the plants' moves (`sweep.py`).

The values are in single precision, for speed. They are kept from being negative by moving constants out of
them. Rounding can then add only a share of a sum, and multiplying by `ROUNDED_DOWN` takes that back.
"""
