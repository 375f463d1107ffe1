"""From a scenario's files and options to a checked `Scenario`, and to JSON and back."""
