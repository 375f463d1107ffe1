"""Policies: the protocol, the named baselines, and users' own functions and saved agents."""

from baselines.policies.agents import save_agent
from baselines.policies.episode import Episode, play_policy
from baselines.policies.loading import POLICY_NAMES, load_policy
from baselines.policies.protocol import Policy

__all__ = ["POLICY_NAMES", "Episode", "Policy", "load_policy", "play_policy", "save_agent"]
