"""Conservative linear power flow approximations, and unit commitment that holds under AC.

>>> import cbla
>>> model = cbla.fit("case24", risk=0.01)
>>> A, b = model.constraints("case24")
>>> schedule = cbla.commit("paper30")
"""

from ._case import Case, load_case
from ._commitment import Comparison, Schedule, commit, compare, score, verify
from ._fitting import Check, Constraints, Model, check, fit
from ._flow import OptimalPowerFlow, PowerFlow, opf, power_flow
from ._instance import Instance
from ._native import VERSION as __version__
from ._native import CblaWarning, InputError, NoSolutionError
from ._progress import show_progress
from ._report import Report
from ._sampling import Samples, sample
from ._stress import Stress, stress
from ._study import Study, commit_many

__all__ = [
    "Case",
    "CblaWarning",
    "Check",
    "Comparison",
    "Constraints",
    "InputError",
    "Instance",
    "Model",
    "NoSolutionError",
    "OptimalPowerFlow",
    "PowerFlow",
    "Report",
    "Samples",
    "Schedule",
    "Stress",
    "Study",
    "__version__",
    "check",
    "commit",
    "commit_many",
    "compare",
    "fit",
    "load_case",
    "opf",
    "power_flow",
    "sample",
    "score",
    "show_progress",
    "stress",
    "verify",
]
