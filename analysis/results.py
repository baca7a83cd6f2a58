"""What `run` and `study` give back, and `load_result` finds in a folder."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar

import pandas as pd

from ..scenarios.scenario import Scenario
from ..sim.errors import InputError, WakemarkWarning
from .frames import plain
from .ledger import Ledger
from .rates import rates
from .storage import TABLE_FORMATS, Folder, check_format
from .summaries import Shown, run_summary, study_summary
from .sweep import labelled

Maker = Callable[[], pd.DataFrame]


class _Table:
    """A table that is built, or read, when it is first used."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type) -> pd.DataFrame:
        if result is None:
            return self
        return result.__dict__.setdefault(self._name, result._makers[self._name]())


class Result(Shown):
    TABLES: ClassVar[tuple[str, ...]]
    visibility = _Table()

    def __init__(self, manifest: dict[str, Any], makers: Mapping[str, Maker], scenario: Scenario | None) -> None:
        self.manifest, self._makers = manifest, makers
        if scenario is not None:
            self.scenario = scenario

    @cached_property
    def scenario(self) -> Scenario:
        return Scenario(**self.manifest["scenario"])

    @property
    def noun(self) -> str:
        return "agent" if "plant" in self.manifest["scenario"] else "car"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name) for name in self._makers} | {"_makers": {}, "_log": None}


class Run(Result):
    """One trial. Its tables are pandas frames, which docs/reference.md describes."""

    TABLES = ("agents", "states", "sensors", "messages", "tests", "events", "links", "visibility")
    agents, states, sensors, messages, tests, events, links = (_Table() for _ in range(7))

    def __init__(
        self,
        manifest: dict[str, Any],
        makers: Mapping[str, Maker],
        scenario: Scenario | None = None,
        log: Callable[[int], pd.DataFrame] | None = None,
    ) -> None:
        super().__init__(manifest, makers, scenario)
        self._log = log

    def log(self, agent: int) -> pd.DataFrame:
        """An agent's watermark and received readings, in the form that `detect` reads."""
        if self._log is None:
            raise InputError("a stored run keeps no logs; run its scenario again, with --log AGENT")
        return self._log(agent)

    def to_dict(self) -> dict[str, Any]:
        """The document that `wakemark run --json` prints."""
        agents = self.agents.assign(suspects=[list(map(int, names.split())) for names in self.agents.suspects])
        document = {"trial": self.manifest["trial"], "seed": self.manifest["seed"], "agents": agents}
        if "distance" in self.manifest:
            cars = self.agents.drop_duplicates("agent")
            document |= {"min_gap": cars.min_gap.min(), "min_ttc": cars.min_ttc.min()}
            document |= {"collisions": cars.collision_time.count(), "distance": self.manifest["distance"]}
        return plain(document)

    def save(self, out: str | os.PathLike[str], format: str = "parquet", overwrite: bool = False) -> None:
        """Write the tables, the scenario and a manifest. Only with `overwrite` do they replace another run."""
        check_format(format)
        folder, tables = Folder(out), {name: getattr(self, name) for name in self.TABLES}
        with folder.locked():
            if not folder.claim("run", self.manifest["identity"], self.TABLES, overwrite):
                folder.write_manifest(self.manifest | {"tables": {}})
                for stale in [f"{name}.{ending}" for name in self.TABLES for ending in TABLE_FORMATS]:
                    (folder.path / stale).unlink(missing_ok=True)
            folder.write_scenario("scenario.toml", self.manifest["scenario"])
            for name, table in tables.items():
                folder.write_table(f"{name}.{format}", table)
            types = {
                name: {column: str(kind) for column, kind in table.dtypes.items()} for name, table in tables.items()
            }
            folder.write_manifest(self.manifest | {"tables": types, "table_format": format})

    def _summary(self) -> list[Any]:
        return run_summary(self)


class Study(Result):
    """Many trials. `rates` has a row for each cell, agent and detector, and `trials` one for each trial of those."""

    TABLES = ("trials", "rates")
    trials, rates = _Table(), _Table()

    @classmethod
    def of(cls, manifest: dict[str, Any], rows: pd.DataFrame, visibility: Maker, scenario: Scenario | None) -> "Study":
        labels = manifest["cells"]
        makers = {"trials": lambda: labelled(rows, labels), "rates": lambda: labelled(rates(rows), labels)}
        return cls(manifest, makers | {"visibility": visibility}, scenario)

    @property
    def swept(self) -> list[str]:
        """The columns that tell the cells apart."""
        return list(self.manifest["cells"][0])

    def to_dict(self) -> dict[str, Any]:
        """The document that `wakemark study --json` prints."""
        return plain({"seed": self.manifest["seed"], "rates": self.rates})

    def _summary(self) -> list[Any]:
        return study_summary(self)


def load_result(out: str | os.PathLike[str]) -> Run | Study:
    """The run or the study in a folder. An interrupted study gives the trials that it finished, and a warning."""
    folder = Folder(out)
    manifest = folder.manifest()
    try:
        return _load_run(folder, manifest) if manifest["kind"] == "run" else _load_study(folder, manifest)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the manifest of {folder.path} is damaged: {error!r}") from None


def _load_run(folder: Folder, manifest: dict[str, Any]) -> Run:
    if not manifest["tables"]:
        raise InputError(f"the run in {folder.path} was not saved to the end; run it again")
    ending = manifest["table_format"]
    return Run(
        manifest,
        {name: partial(folder.read_table, f"{name}.{ending}", manifest["tables"][name]) for name in Run.TABLES},
    )


def _load_study(folder: Folder, manifest: dict[str, Any]) -> Study:
    ledger, counts = Ledger(folder), dict(enumerate(manifest["trials"]))
    if (rows := ledger.table(counts)) is None:
        raise InputError(f"the study in {folder.path} has no finished trials; run its command again")
    if left := sum(len(gap) for cell, count in counts.items() for gap in ledger.missing(cell, count)):
        message = f"The study in {folder.path} lacks {left} of its trials; run its command again to finish it."
        warnings.warn(message, WakemarkWarning, stacklevel=3)
    return Study.of(manifest, rows, partial(folder.read_table, "parts/visibility.parquet"), None)
