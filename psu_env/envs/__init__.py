"""The Gymnasium environments, single and vector."""

from psu_env.envs.single import (
    PumpedStorageCommitmentEnv,
    PumpedStorageEnv,
    PumpedStorageMarketEnv,
    Snapshot,
    make_env,
)
from psu_env.envs.vector import (
    PumpedStorageCommitmentVectorEnv,
    PumpedStorageMarketVectorEnv,
    PumpedStorageVectorEnv,
)
from psu_env.registration import ENV_IDS

__all__ = [
    "ENV_IDS",
    "PumpedStorageCommitmentEnv",
    "PumpedStorageCommitmentVectorEnv",
    "PumpedStorageEnv",
    "PumpedStorageMarketEnv",
    "PumpedStorageMarketVectorEnv",
    "PumpedStorageVectorEnv",
    "Snapshot",
    "make_env",
]
