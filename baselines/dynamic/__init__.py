"""Dynamic programming over reservoir volumes: the value functions behind `dp`, `mpc` and `sdp`."""
