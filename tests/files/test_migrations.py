"""A result in an older format opens with today's names, and replays at its own cost."""

from dataclasses import replace

import pytest
import xarray as xr
from plant_files import loaded

from psu_env import InputError, Penalties, Schedule, load_result, save_result, validate
from psu_env.report.verdict import findings_in

FEE = {"units = 2": "units = 2\npump_fee_per_mwh = 500"}


def saved_as(saved_format, folder, dataset, scenario):
    save_result(dataset, scenario, folder / "new.nc")
    stored = xr.load_dataset(folder / "new.nc", engine="h5netcdf")
    stored.assign_attrs(psu_format=saved_format).to_netcdf(folder / "old.nc", engine="h5netcdf")
    return load_result(folder / "old.nc")


def test_a_result_that_paid_a_default_penalty_keeps_its_cost(tmp_path):
    scenario = loaded(tmp_path, FEE, prices=[10.0, 90.0])
    schedule = Schedule.of(scenario, [[150.0, 0.0], [0.0, 0.0]])
    price_alone = loaded(tmp_path, prices=[10.0, 90.0]).penalty_prices
    then = validate(replace(scenario, penalties=Penalties(**vars(price_alone))), schedule)
    assert 0 < then.dataset.attrs["penalty"] < validate(scenario, schedule).dataset.attrs["penalty"]
    saved = saved_as(1, tmp_path, then.dataset, scenario)
    assert validate(saved.scenario, saved.schedule).cost == pytest.approx(then.cost, rel=1e-12)
    assert saved_as(2, tmp_path, then.dataset, scenario).scenario.penalties == Penalties()


def test_a_clean_result_takes_todays_defaults_and_names(tmp_path):
    scenario = loaded(tmp_path, FEE, prices=[10.0, 90.0])
    dataset = validate(scenario, Schedule.idle(scenario)).dataset
    saved = saved_as(
        1, tmp_path, dataset.assign_attrs(status="within_gap", bound_with_kept_storage=-3.0), scenario
    )
    assert saved.scenario == scenario
    assert (saved.summary["stop_reason"], saved.summary["restricted_bound"]) == ("gap", -3.0)
    with pytest.raises(InputError, match=r"old\.nc: has format 3, .* upgrade psu-env"):
        saved_as(3, tmp_path, dataset, scenario)


def test_violations_that_were_saved_with_no_causes_are_each_a_mistake(tmp_path):
    scenario = loaded(tmp_path, prices=[10.0, 90.0])
    dataset = validate(scenario, Schedule.of(scenario, [[900.0, 0.0], [0.0, 0.0]])).dataset
    untraced = dataset.drop_vars(["event_effect", "event_follows", "event_size_mwh"])
    found = findings_in(saved_as(1, tmp_path, untraced, scenario).dataset)
    assert [finding.lead.effect for finding in found] == ["Adjusted.", "Charged."]
