"""What every method shares: the window as arrays, reachable volumes, and a plant's moves."""
