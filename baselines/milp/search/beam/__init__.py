"""Forward dynamic programming over simulator states, pruned by the priced bound's costs to go."""
