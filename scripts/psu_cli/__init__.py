"""The `psu` command."""
