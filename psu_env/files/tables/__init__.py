"""The one table reader behind series, fleets and schedules."""
