"""Schedules, and what the simulator makes of them: rollouts, events and the result dataset."""
