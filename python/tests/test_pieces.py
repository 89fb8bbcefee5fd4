"""Piecewise models, and the risk at the optima."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import linprog

import cbla

# Both are rated 0.32 p.u.
LINES = ["i_6_8", "i_21_22"]


def optimum(rows, rng):
    weights = rng.normal(size=len(rows.features))
    return linprog(weights, rows.A, rows.b, bounds=np.c_[rows.lower, rows.upper]).x


def test_a_stored_model_has_a_row_for_each_piece(root):
    model = cbla.Model.load(root / "tests/fixtures/model-v2.json")
    assert model.pieces == [2, 2] and model.coefficients.tolist() == [[1], [-2], [1], [-1]]
    assert model.predict([[0.5], [-0.25]]).tolist() == [[0.5, 0.5], [0.5, 0.75]]
    assert model.predict([-0.25]).tolist() == [0.5, 0.75]


def test_pieces_predict_as_the_library_measures_them():
    model = cbla.fit("case24", quantities="i_3_*", pieces=3)
    fresh = cbla.sample("case24", 300, seed=5, quantities="i_3_*")
    errors = abs(pickle.loads(pickle.dumps(model)).predict(fresh) - fresh.quantities).mean(0)
    points = {name: fresh[name] for name in model.features}
    assert errors == pytest.approx(cbla.check(model, "case24", points=points).mean_abs_error, 1e-4)
    assert len(model.constraints("case24").b) == model.to_dataframe()["pieces"].sum() > len(errors)


def test_the_users_optima_keep_within_the_limits():
    model = cbla.fit("case30", quantities=LINES, risk=0.05, at_optima=optimum)
    rows, rng = model.constraints("case30"), np.random.default_rng(3)
    points = np.array([optimum(rows, rng) for _ in range(200)])
    by_name = dict(zip(rows.features, points.T, strict=True))
    largest = cbla.sample("case30", points=by_name, quantities=LINES).quantities.max(1)
    assert np.mean(largest > 0.32 * 1.001) <= 0.05 and np.median(largest) > 0.31
    assert "your optimiser" in rows.guarantee
    assert cbla.check(model, "case30", 100, at_optima=optimum).at_optima["broken"] <= 5


def test_an_executor_gives_the_same_rows():
    options = {"risk": 0.05, "pieces": 2, "at_optima": True, "quantities": LINES}
    with ThreadPoolExecutor(2) as pool:
        apart = cbla.fit("case30", executor=pool, **options)
    assert apart.coefficients == pytest.approx(cbla.fit("case30", **options).coefficients, abs=1e-6)


@pytest.mark.parametrize(
    ("optimiser", "error", "words"),
    [
        (lambda rows, rng: 1 / 0, ZeroDivisionError, "division"),
        (lambda rows, rng: [0.0], cbla.InputError, "gave 1 values"),
        (lambda rows, rng: 100 * rows.upper, cbla.InputError, "outside its range"),
        (lambda rows, rng: np.nan * rows.upper, cbla.InputError, "NaN"),
        (lambda rows, rng: {"p_2": 0.0}, cbla.InputError, "has no 'p_3'"),
        (lambda rows, rng: None, cbla.NoSolutionError, "no optimum"),
        ("yes", cbla.InputError, "give True"),
    ],
)
def test_a_faulty_optimiser_is_named(optimiser, error, words):
    with pytest.raises(error, match=words):
        cbla.fit("case30", quantities=LINES, risk=0.05, at_optima=optimiser)


def test_constraints_that_leave_no_point_warn():
    model = cbla.fit("case30", quantities="i_25_26", ranges={26: (20, 22)})
    with pytest.warns(cbla.CblaWarning, match="i_25_26_max"):
        model.constraints("case30")
