from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

# The suite draws the same cases in every run. scripts/check_invariant.py asks for "fresh" ones.
for name, derandomize in (("seeded", True), ("fresh", False)):
    settings.register_profile(
        name,
        derandomize=derandomize,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=[
            Phase.explicit,
            Phase.generate,
        ],  # most cases are seeds, which take minutes to shrink, in vain
    )
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(
            "needs the public data sets of docs/reference/data.md, which are not part of the repository"
        )
    return folder


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No test reads or writes the user's cache of optima."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PSU_ENV_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
