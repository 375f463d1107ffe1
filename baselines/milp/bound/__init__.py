"""The priced bound: docs/bound.md explains why it is valid."""
