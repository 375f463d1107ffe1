"""Dynamic programming over reservoir volumes: the value functions behind the `dp` and `mpc` policies."""
