import json
from dataclasses import replace

import pytest
from round_numbers import build, play
from typer.testing import CliRunner

from psu_cli.main import app
from psu_env import plots
from psu_env.files.results import save_result


def solved(mw, gap, **changes):
    """A plant that sells so much for an hour at 10, as a solve with that gap would give it."""
    report = play(replace(build([10]), **changes), [mw])
    return report.dataset.assign_attrs(status="time_limit", bound=report.cost - gap), report.scenario


def compare(folder, first, second, *options):
    for name, (dataset, scenario) in (("a", first), ("b", second)):
        save_result(dataset, scenario, folder / name / "result.nc")
    return CliRunner().invoke(app, ["compare", str(folder / "a"), str(folder / "b"), *options])


@pytest.mark.parametrize(
    ("gaps", "interval", "sign", "words"),
    [
        ((100, 20), [-320, -200], -1, "between 200.00 and 320.00 EUR: b is proven better"),
        ((400, 20), [-320, 100], None, "between -100.00 and 320.00 EUR: its sign is not proven"),
    ],
)
def test_the_difference_has_a_sign_only_where_the_bounds_prove_it(tmp_path, gaps, interval, sign, words):
    both = solved(50, gaps[0]), solved(80, gaps[1])
    figures = json.loads(compare(tmp_path, *both, "--json").stdout)
    assert [figures[name] for name in ("difference", "low", "high", "sign")] == [-300, *interval, sign]
    text = compare(tmp_path, *both, "--out", str(tmp_path / "both.png")).stdout.replace(f"{tmp_path}/", "")
    assert "b earns 300.00 EUR more than a." in text and words in text
    assert (tmp_path / "both.png").read_bytes().startswith(b"\x89PNG")
    assert words in plots.plot_comparison(both[0][0], both[1][0], ("a", "b")).get_suptitle()


def test_a_withdrawn_bound_proves_nothing(tmp_path):
    dataset, scenario = solved(50, 0)
    run = compare(tmp_path, (dataset.assign_attrs(bound=None), scenario), solved(80, 0))
    assert "not proven" in run.stdout


def test_other_hours_get_a_warning_and_other_money_an_error(tmp_path):
    longer = play(build([10, 10]), [50, 50])
    run = compare(
        tmp_path, solved(50, 0), (longer.dataset, longer.scenario), "--out", str(tmp_path / "c.png")
    )
    assert (tmp_path / "c.png").exists()
    assert run.exit_code == 0 and "cover different hours (1 h; 2 h)" in run.stderr
    run = compare(tmp_path, solved(50, 0), solved(50, 0, currency="CHF"))
    assert run.exit_code == 2 and "the same currency" in run.stderr
