"""A dispatch in HiGHS from exported LP and MPS files, confirmed by an AC power flow."""

import subprocess
import tempfile
from pathlib import Path

import highspy

import cbla

# $/MWh at case30's generator buses. The reference bus makes up the rest at its own price.
PRICES = {"p_2": 18.0, "p_13": 30.0, "p_22": 10.0, "p_23": 12.0, "p_27": 14.0}
REFERENCE_PRICE = 20.0
RANGES = "bus,p_min_mw,p_max_mw\n2,0,55\n13,10,40\n22,10,50\n23,5,25\n27,10,55\n"


def dispatch(path: Path) -> dict[str, float]:
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    names = highs.getLp().col_names_
    for column, name in enumerate(names):
        highs.changeColCost(column, PRICES[name] - REFERENCE_PRICE)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return dict(zip(names, highs.getSolution().col_value, strict=True))


with tempfile.TemporaryDirectory() as folder:
    Path(folder, "ranges.csv").write_text(RANGES)
    for command in (
        "fit paper30 --spread 0 --ranges ranges.csv --risk 0.001 -o model.json",
        "export model.json paper30 -o limits.lp",
        "export model.json paper30 -o limits.mps",
    ):
        subprocess.run(["cbla", *command.split()], cwd=folder, check=True, capture_output=True)
    from_lp, from_mps = dispatch(Path(folder, "limits.lp")), dispatch(Path(folder, "limits.mps"))

print({name: f"{100 * value:.1f} MW" for name, value in from_lp.items()})
assert all(abs(from_lp[name] - from_mps[name]) < 1e-9 for name in PRICES)

currents = cbla.sample("paper30", points={name: [value] for name, value in from_lp.items()})
print(f"Line 21-22 carries {currents['i_21_22'][0]:.3f} p.u. under AC, against a limit of 0.32.")
assert currents["i_21_22"][0] <= 0.32
