"""The command against outside results: MATPOWER, PGLib, two other solvers, and enumeration."""

import csv
import json
import runpy

import numpy as np
import pytest

# In percent, from PGLib's baseline for the second-order cone relaxation.
CONE_GAPS = {
    "case5_pjm": 14.55,
    "case24_ieee_rts": 0.02,
    "case118_ieee": 0.91,
    "case300_ieee": 2.63,
}


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def assert_same_voltages(found, expected, tolerance_pu=1e-6):
    def phasors(buses):
        values = np.array([[float(bus["vm_pu"]), float(bus["va_deg"])] for bus in buses])
        return values[:, 0] * np.exp(1j * np.radians(values[:, 1]))

    np.testing.assert_allclose(phasors(found), phasors(expected), rtol=0, atol=tolerance_pu)


@pytest.fixture(scope="module")
def check_schedule(shared):
    return runpy.run_path(str(shared / "tools/check_schedule.py"))["check"]


def test_power_flows_match_matpower(shared, command):
    cases = sorted((shared / "data/matpower").glob("*.m"))
    assert cases
    for case in cases:
        expected = rows(case.parent / f"solved/{case.stem}.csv")
        assert_same_voltages(command("pf", case)["buses"], expected)


@pytest.mark.parametrize(
    ("name", "solution"),
    [
        ("case30.mat", "matpower/solved/case30.csv"),
        ("case30_pandapower.json", "other-formats/case30_pandapower_solved.csv"),
    ],
)
def test_other_formats_give_their_twins_voltages(shared, command, name, solution):
    found = command("pf", shared / "data/other-formats" / name)["buses"]
    assert_same_voltages(found, rows(shared / "data" / solution))


def test_opf_matches_pglib(shared, command):
    for row in rows(shared / "data/pglib-opf/baseline.csv"):
        optimum = command("opf", shared / f"data/pglib-opf/{row['case']}.m")
        assert optimum["cost"] == pytest.approx(float(row["ac_cost"]), rel=1e-4), row["case"]
        assert 0 <= optimum["gap"] <= CONE_GAPS.get(row["case"][10:], np.inf) / 100, row["case"]


def test_fits_reach_the_optima_of_other_solvers(shared, command, tmp_path):
    reference = json.loads((shared / "data/fit/case24_optima.json").read_text())
    table = shared / "data/fit/case24_samples.csv"
    samples = np.genfromtxt(table, delimiter=",", names=True)
    for optimum in reference["optima"]:
        name = {"hard_l1": "hard", "hard_squared": "hard-squared"}.get(
            optimum["loss"], optimum["loss"]
        )
        alpha = optimum.get("alpha") or 1
        flags = ["--quantity", optimum["target"], "--direction", optimum["direction"]]
        flags += ["--loss", name, *(["--alpha", alpha] if optimum.get("alpha") else [])]
        command("fit", "--from", table, *flags, "-o", tmp_path / "model.json")

        model = json.loads((tmp_path / "model.json").read_text())
        (fitted,) = model["approximations"]
        features = np.stack([samples[feature] for feature in model["features"]], 1)
        e = samples[optimum["target"]] - fitted["intercept"] - features @ fitted["coefficients"]
        e = e if optimum["direction"] == "over" else -e
        losses = {
            "quadratic": np.where(e > 0, alpha, 1) * e**2,
            "linear": np.where(e > 0, alpha * e, -e),
            "hard": abs(e),
            "hard-squared": e**2,
            "exponential": np.where(e > 0, np.expm1(2 * e), -e),
        }
        assert losses[name].mean() == pytest.approx(optimum["objective"], rel=1e-6), flags
        assert not name.startswith("hard") or e.max() <= 1e-9


def test_the_papers_schedules_score_as_in_ipopt(shared, command, tmp_path):
    truth = json.loads((shared / "data/commitment/paper30/truth.json").read_text())
    for known in truth["paper_table2_schedules"].values():
        lines = [",".join(f"gen_{row}" for row in range(1, 7)), *map(",".join, known["schedule"])]
        (tmp_path / "on.csv").write_text("\n".join(lines))
        scored = command("score", "paper30", "--commitment", tmp_path / "on.csv")
        assert scored["total_cost"] == pytest.approx(known["total_cost"], rel=1e-4)


@pytest.mark.parametrize("name", ["paper30", "day30", "api14"])
def test_commitments_reach_the_enumerated_optimum(shared, command, check_schedule, name):
    folder = shared / "data/commitment" / name
    case, load, units = folder / f"{name}.m", folder / "load.csv", folder / "units.csv"
    optimum = json.loads((folder / "truth.json").read_text())["best"]["total_cost"]
    flags = ["--load", load, "--units", units, "--shed-price", 500]
    schedules = {own["method"]: own for own in command("compare", case, *flags)["methods"]}
    for schedule in schedules.values():
        assert check_schedule(schedule, case, 500, load, units)[0] == []
        assert schedule["lower_bound"] <= optimum
    assert schedules["cbla"]["total_cost"] == pytest.approx(optimum, rel=1e-4)
    assert schedules["cbla"]["cost_before_polish"] == pytest.approx(optimum, rel=1e-2)


def test_a_summer_day_of_rts_gmlc(shared, command, check_schedule):
    folder = shared / "data/rts-gmlc"
    case, day = folder / "RTS_GMLC.m", folder / "2020-07-06.json"
    reference = json.loads((folder / "reference.json").read_text())
    instance = [case, "--day", day, "--hours", 24]

    copper = command("uc", *instance, "--method", "copper", "--no-polish")
    known = next(
        own for own in reference["no_network"] if (own["day"], own["hours"]) == (day.stem, 24)
    )
    assert copper["milp_objective"] == pytest.approx(known["objective"], rel=1e-3)

    schedule = command("uc", *instance)
    assert check_schedule(schedule, case, 10_000, None, None, day)[0] == []
    assert schedule["shed_mwh"] < 1e-3
    assert schedule["total_cost"] <= 1.005 * reference["best_known_ac"][day.stem]["total_cost"]


def test_the_fitted_model_alone_sheds_far_less_than_dc(shared, command):
    folder = shared / "data/rts-gmlc"
    instance = [folder / "RTS_GMLC.m", "--day", folder / "2020-08-12.json", "--hours", 24]
    # A DC commitment of this day sheds 1,991 MWh when Ipopt scores it.
    assert command("uc", *instance, "--no-polish")["shed_mwh"] < 0.01 * 1991
