"""HiGHS, and the other solvers that linopy finds."""
