"""Gymnasium's ids. The entry points are strings, so registering loads no kernel."""

import gymnasium

_NAMES = {
    "merit-order": "PumpedStorage",
    "market": "PumpedStorageMarket",
    "commitment": "PumpedStorageCommitment",
}
ENV_IDS = {grid: f"{name}-v0" for grid, name in _NAMES.items()}


def register_environments() -> None:
    for grid, name in _NAMES.items():
        if ENV_IDS[grid] not in gymnasium.registry:
            gymnasium.register(
                ENV_IDS[grid], f"psu_env.envs:{name}Env", vector_entry_point=f"psu_env.envs:{name}VectorEnv"
            )
