"""Pumped-storage hydro scheduling: scenarios, the simulator and its Gymnasium environments."""
