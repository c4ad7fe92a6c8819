"""Checks a stored run with code that shares nothing with the market, its equations or its solver."""

from pathlib import Path

import numpy as np

from rruc_env.audit.bill import check_bill
from rruc_env.audit.findings import Breach, Findings
from rruc_env.audit.physics import check_physics
from rruc_env.audit.rules import check_rules
from rruc_env.audit.security import check_security, unconfirmed
from rruc_env.audit.storage import check_storage
from rruc_env.runs.folder import Run, read_run

__all__ = ["Breach", "audit", "unconfirmed"]


def audit(run: Run | str | Path) -> list[Breach]:
    """Every breach in a run or run folder, in order of period. None means that it passes.

    See `unconfirmed` for a run without witnesses. A folder that cannot be read raises `InputError`.
    """
    if not isinstance(run, Run):
        run = read_run(run)
    findings = Findings(run)
    with np.errstate(all="ignore"):  # a figure that is not finite fails its checks
        for check in (check_physics, check_security, check_rules, check_storage, check_bill):
            check(run, findings)
    return sorted(findings.breaches, key=lambda breach: breach.period)
