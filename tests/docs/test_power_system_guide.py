"""The guide to a power system, followed from the PyPSA network to the CO2 cap."""

from pathlib import Path

import pytest
from guides import BLOCK, GUIDES, follow

from psu_env import load_scenario


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_from_a_pypsa_network_to_a_co2_cap(tmp_path, monkeypatch, capsys):
    pytest.importorskip("pypsa")
    monkeypatch.chdir(tmp_path)
    page = (GUIDES / "power-system.md").read_text(encoding="utf-8")
    export, plant, cap = (text for _, language, text in BLOCK.findall(page) if language in ("python", "toml"))
    exec(export, {})
    assert not any(run.exit_code for run in follow("power-system.md"))

    names = {}
    capsys.readouterr()
    exec(cap, names)
    assert f"`{capsys.readouterr().out.strip()}`" in page and names["result"].report.feasible

    with Path("island/scenario.toml").open("a", encoding="utf-8") as file:
        file.write(f"\n{plant}")
    assert [each.name for each in load_scenario("island").plants] == ["hill", "cliff"]
