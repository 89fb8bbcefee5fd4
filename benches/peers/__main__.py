import os
import platform
import sys
import warnings

from . import days, fits, horizon, large, opf, outages, pglib, sampling, scale, security

SECTIONS = {
    "sample": sampling.run,
    "q-limits": sampling.run_q_limits,
    "outages": outages.run,
    "screening": outages.run_days,
    "fit": fits.run,
    "pieces": fits.run_pieces,
    "optima": fits.run_optima,
    "whole": fits.run_whole,
    "opf": opf.run,
    "pglib": pglib.run_cases,
    "warm": opf.run_warm,
    "scale": scale.run,
    "large": large.run,
    "days": days.run,
    "secure": security.run_outages,
    "risk": security.run_risk,
    "scenarios": security.run_scenarios,
    "horizon": horizon.run,
}

warnings.filterwarnings("ignore", module="lightsim2grid")
print(f"{platform.platform()}, {os.cpu_count()} cores. CPU time on one thread, unless noted.")
for name in sys.argv[1:] or SECTIONS:
    SECTIONS[name]()
