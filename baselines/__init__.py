"""Optimisers and policies for psu_env scenarios."""
