"""The regressions against HiGHS, L-BFGS and Clarabel, on the very same samples."""

import logging
from collections.abc import Callable
from functools import partial

import clarabel
import highspy
import numpy as np
import pandapower
import pandapower.networks
from scipy import optimize, sparse

from .common import SCRATCH, Floats, case_path, cbla, report, timed

TARGETS = 6
BALANCED = ["--balance", "generators"]
CURRENTS = ["--vary", "loads", "--quantity", "i_*"]
# A solver takes the design, the target and alpha, and returns the errors of its fit.
Solver = Callable[[Floats, Floats, float], Floats]


def dual_program(method: str, design: Floats, target: Floats, alpha: float) -> Floats:
    """Maximise y'm with X'm = 0 and -1 <= m <= alpha. The row duals are the coefficients."""
    (count, width), highs = design.shape, highspy.Highs()
    for option, value in {
        "output_flag": False,
        "threads": 1,
        "presolve": "off",
        "solver": method,
    }.items():
        highs.setOptionValue(option, value)
    highs.addRows(width, np.zeros(width), np.zeros(width), 0, np.zeros(width, np.int32), [], [])
    starts, rows = np.arange(count) * width, np.tile(np.arange(width), count)
    bounds = np.full(count, -1.0), np.full(count, alpha)
    highs.addCols(count, -target, *bounds, design.size, starts, rows, design.ravel())
    highs.run()
    return np.asarray(target + design @ highs.getSolution().row_dual)


def quasi_newton(design: Floats, target: Floats, alpha: float) -> Floats:
    def loss(coefficients: Floats) -> tuple[float, Floats]:
        errors = target - design @ coefficients
        weighted = errors * np.where(errors > 0, alpha, 1) / len(errors)
        return float(weighted @ errors), -2 * weighted @ design

    options = {"ftol": 1e-11, "gtol": 1e-8}
    found = optimize.minimize(
        loss, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B", options=options
    )
    return np.asarray(target - design @ found.x)


def quadratic_program(design: Floats, target: Floats, alpha: float) -> Floats:
    """The paper's form: least squares, and a further price on each sample's violation."""
    (count, width), settings = design.shape, clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    hessian = sparse.block_diag(
        [np.triu(design.T @ design), (alpha - 1) * sparse.eye(count)], "csc"
    )
    rows = sparse.hstack([-design, -sparse.eye(count)], "csc")
    gradient, cones = np.r_[-target @ design, np.zeros(count)], [clarabel.NonnegativeConeT(count)]
    found = clarabel.DefaultSolver(hessian, gradient, rows, -target, cones, settings).solve()
    return np.asarray(target - design @ found.x[:width])


def objective(errors: Floats, loss: str, alpha: float) -> float:
    if loss == "hard":
        return float(np.mean(errors.max() - errors))
    return float(
        np.mean(np.where(errors > 0, alpha, 1) * abs(errors) ** (1 + (loss == "quadratic")))
    )


def load_samples(name: str, count: int, region: list[str]) -> tuple[Floats, Floats, list[int]]:
    """The design with its intercept, the quantities, and a spread of those that are not linear."""
    command = ["sample", case_path(name), "--samples", count, *region]
    for file in ("s.npz", "s.csv"):
        cbla(*command, "-o", SCRATCH / file, repeats=1)
    samples = np.load(SCRATCH / "s.npz")
    design, quantities = (
        np.c_[np.ones(len(samples["features"])), samples["features"]],
        samples["quantities"],
    )
    residuals = quantities - design @ np.linalg.lstsq(design, quantities, rcond=None)[0]
    curved = np.flatnonzero(residuals.std(0) > 1e-6)
    return design, quantities, curved[:: len(curved) // TARGETS][:TARGETS].tolist()


def run() -> None:
    programs: dict[str, Solver] = {
        f"HiGHS {own}": partial(dual_program, own) for own in ("simplex", "ipm")
    }
    gradients: dict[str, Solver] = {"L-BFGS": quasi_newton}
    for name, count, region in [
        ("case118", 1_000, CURRENTS),
        ("case118", 1_000, BALANCED),
        ("case300", 2_000, BALANCED),
    ]:
        design, quantities, columns = load_samples(name, count, region)
        # The peers get whitened data for free. Our time includes reading and factoring.
        left, sizes, _ = np.linalg.svd(design, full_matrices=False)
        white = np.ascontiguousarray(left[:, sizes > 1e-9 * sizes[0]]) * len(design) ** 0.5
        residuals = [y - white @ (y @ white) / len(y) for y in quantities.T[columns]]
        for loss, alpha in [
            ("hard", np.inf),
            ("linear", 10.0),
            ("quadratic", 100.0),
            ("quadratic", 1e4),
        ]:
            options = ["--loss", loss] + ([] if loss == "hard" else ["--alpha", str(alpha)])
            own = cbla(
                "fit", "--from", SCRATCH / "s.csv", "--direction", "over", *options, repeats=2
            )
            fitted, results = own.answer["approximations"], []
            for peer, solve in (gradients if loss == "quadratic" else programs).items():
                seconds, differences = 0.0, []
                for column, residual in zip(columns, residuals, strict=True):
                    spent, errors = timed(partial(solve, white, residual / residual.std(), alpha))
                    seconds += spent / len(columns)
                    differences.append(
                        abs(
                            objective(errors * residual.std(), loss, alpha)
                            / fitted[column]["objective"]
                            - 1
                        )
                    )
                results.append((seconds, peer, max(differences)))
            peer_s, peer, difference = min(results)
            subject = name + (" currents" if region is CURRENTS else "")
            work = f"fit {subject}, {loss}" + ("" if loss == "hard" else f" {alpha:g}")
            report(work, peer, 1e3 * peer_s, 1e3 * own.cpu_s / len(fitted), "ms", difference, 1e-6)


def run_whole() -> None:
    """The peers' total is scaled up from 50 power flows and a few fits."""
    own = cbla("fit", case_path("case118"), "-o", SCRATCH / "model.json")
    logging.disable(logging.WARNING)
    net, generator = pandapower.networks.case118(), np.random.default_rng(0)
    nominal, flows_s = net.load[["p_mw", "q_mvar"]].to_numpy(), 0.0
    pandapower.runpp(net)
    for _ in range(50):
        net.load[["p_mw", "q_mvar"]] = nominal * generator.uniform(0.7, 1.3, nominal.shape)
        flows_s += timed(partial(pandapower.runpp, net, init="results"))[0] * 1_000 / 50

    design, quantities, columns = load_samples("case118", 1_000, BALANCED)
    fitted = cbla("fit", "--from", SCRATCH / "s.npz", "--direction", "over", repeats=1).answer
    fits = [
        timed(partial(quadratic_program, design, quantities[:, column], 100.0))
        for column in columns
    ]
    fits_s = sum(fit[0] for fit in fits) / len(fits) * len(own.answer["approximations"])
    # Clarabel's tolerances are absolute here, so it can only be checked not to beat us.
    ratios = [
        objective(fit[1], "quadratic", 100.0) / fitted["approximations"][column]["objective"]
        for fit, column in zip(fits, columns, strict=True)
    ]
    report(
        "case118, case file to model file",
        "pandapower and Clarabel",
        flows_s + fits_s,
        own.cpu_s,
        "s",
        max(0.0, 1 - min(ratios)),
        1e-6,
    )


def run_pieces() -> None:
    case, model = case_path("case118"), SCRATCH / "model.npz"
    for quantities in (["i_*"], ["vm_*", "--direction", "under"]):
        for pieces in (1, 2, 4, 8):
            fit = cbla(
                "fit",
                case,
                "--quantity",
                *quantities,
                "--risk",
                0.01,
                "--pieces",
                pieces,
                "-o",
                model,
            )
            check = cbla("check", model, case, repeats=1).answer
            error = np.mean([one["mean_abs_error"] for one in check["approximations"]])
            print(
                f"{f'fit case118 {quantities[0]} --pieces {pieces}':38}{fit.cpu_s:7.3f} s,"
                f" error {error:.3g} p.u., violated {check['mean_violation_rate']:.2%}",
                flush=True,
            )


def run_optima() -> None:
    model = SCRATCH / "model.npz"
    for name, options in [
        ("case30", []),
        ("case39", []),
        ("case118", []),
        ("case1354pegase", ["--screen"]),
    ]:
        case = case_path(name)
        fit = cbla("fit", case, "--risk", 0.01, "--at-optima", *options, "-o", model, repeats=1)
        found = cbla("check", model, case, "--at-optima", repeats=1).answer["at_optima"]
        rows = sum(one["pieces"] for one in fit.answer["approximations"])
        print(
            f"{'fit --at-optima ' + name:38}{fit.cpu_s:7.2f} s, {rows} pieces;"
            f" {found['violation_rate']:.1%} of optima break a limit,"
            f" the worst by {found['worst_excess']:.1%}",
            flush=True,
        )
