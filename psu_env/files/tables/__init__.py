"""The one table reader behind series, fleets and schedules: source -> cells -> header -> numbers and times."""
