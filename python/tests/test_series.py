"""Series in memory go by their times."""

import pickle

import pandas as pd
import pytest

import cbla

pytestmark = pytest.mark.filterwarnings("ignore::cbla.CblaWarning")


def test_an_instance_keeps_its_times_for_later_series():
    day = pd.date_range("2021-07-06", periods=24, freq="h", tz="America/New_York")
    noon = cbla.Instance("paper30", pd.Series([150.0, 160.0], day[12:14]))
    noon = pickle.loads(pickle.dumps(noon))
    wind_kw = pd.DataFrame({"gen_6 (kW)": range(0, 24_000, 1_000)}, day.tz_convert("UTC"))
    noon.set_units({"gen": [6], "cost_per_mwh": [0]})
    noon.set_profiles(wind_kw)
    schedule = cbla.commit(noon, "copper")
    assert schedule.p_mw[:, 5] == pytest.approx([12, 13], abs=1e-3)

    actual = cbla.stress(schedule, actual=wind_kw).redispatch
    assert actual["expected_cost"] == pytest.approx(schedule.total_cost, rel=1e-4)

    # Only 13:00 in New York has errors, and they are more than any unit can give.
    days = pd.date_range("2021-06-01", periods=24 * 10, freq="h", tz="UTC")
    errors = pd.DataFrame({"load_mw": 900.0 * (days.hour == 17)}, days)
    assert cbla.stress(schedule, errors=errors).errors["by_hour"] == [0, 1]
