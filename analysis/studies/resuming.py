"""Whether the trials that a folder holds are those that the study would give now."""

import warnings
from collections.abc import Callable, Sequence

import pandas as pd

from ...sim.errors import InputError, WakemarkWarning
from ..results.finished_trials import Ledger
from ..results.folder import Folder
from ..results.frames import tidy

PROBES = 256
"""The stored trials of each cell that are run again. So few cost hardly more than one."""

Rerun = Callable[[dict[int, Sequence[int]]], dict[int, pd.DataFrame]]
"""Gives the rows of some trials of some cells."""


def checked_ledger(folder: Folder, stored_version: str, version: str, plugins: bool, rerun: Rerun) -> Ledger:
    """The folder's trials, once some of them have been run again and found the same.

    No reading of a plug-in's code can see all that it depends on, such as a file that it opens. Trials of another
    release that differ are set aside whole, and the study starts anew.
    """
    ledger = Ledger(folder)
    if stored_version == version and not plugins:
        return ledger
    stored = ledger.samples(PROBES)
    fresh = rerun({cell: rows.trial.unique().tolist() for cell, rows in stored.items()})
    if all(_same(stored[cell], fresh[cell]) for cell in stored):
        return ledger
    if stored_version == version:
        raise InputError(
            f"{folder.path} holds trials that come out differently now: a plug-in, or something that it uses, has "
            "changed, or it draws random numbers of its own; nothing was changed; choose another --out"
        )
    kept = folder.set_aside(f"release-{stored_version}")
    message = f"The trials of wakemark {stored_version} differ from this release's, so they are run again; "
    warnings.warn(message + f"the old study is now in {kept}.", WakemarkWarning, stacklevel=4)
    return Ledger(folder)


def _same(stored: pd.DataFrame, fresh: pd.DataFrame) -> bool:
    """Another processor may round the last digits differently."""
    try:
        pd.testing.assert_frame_equal(tidy(stored), tidy(fresh), check_dtype=False, rtol=1e-7, atol=1e-10)
    except AssertionError:
        return False
    return True
