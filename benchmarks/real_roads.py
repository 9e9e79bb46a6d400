"""Read a folder of real roads. docs/accuracy.md#rebuilding-the-figures describes it."""

import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sbrtf_cli import api
from sbrtf_cli.detect.corridor import Selection, prepare
from sbrtf_cli.evaluate import Log, read_log
from sbrtf_cli.settings import load_settings
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import Grid

_NOTES = "road.toml"
_PROSE = ("", ".md")  # the suffixes of a licence and a read-me


@dataclass(frozen=True)
class Road:
    """A road's working folder, which holds its `store` and its runs, with whom to credit and whose holidays apply."""

    folder: Path
    source: str = ""
    holidays: str = ""

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def store(self) -> Path:
        return self.folder / "store"

    @cached_property
    def log(self) -> Log | None:
        with Store.open(self.store) as store:
            return None if store.incidents()["planned"].all() else read_log(store)

    def grids(self, last_day: Any = None) -> list[Grid]:
        """Return each corridor's readings, without those of faulty detectors."""
        with Store.open(self.store) as store:
            return [prepare(store, Selection(name, None, last_day), load_settings())[0] for name in store.corridors()]

    def detect(self, name: str = "run", settings: dict[str, Any] | None = None, **options: Any) -> Path:
        """Detect events into the folder of this name, and return it."""
        calendar = {"data": {"holidays": self.holidays}} if self.holidays else {}
        api.detect(self.store, self.folder / name, settings=calendar | (settings or {}), **options)
        return self.folder / name


def road_files(folder: Path) -> list[Path]:
    """List what to ingest for one road: its `files` folder, and the files that lie beside that."""
    loose = (path for path in folder.glob("[!.]*") if path.is_file() and path.suffix not in _PROSE)
    return [*folder.glob("files"), *sorted(path for path in loose if path.name != _NOTES)]


def read_roads(folder: Path, scratch: Path) -> list[Road]:
    """Ingest each road in a folder, and return them with the longest log first.

    Training depends on the order of the roads, which renaming a folder should not change.
    """
    roads = []
    for source in sorted(folder.glob("[!.]*")):
        if files := road_files(source):
            notes = tomllib.loads((source / _NOTES).read_text(encoding="utf-8")) if (source / _NOTES).exists() else {}
            road = Road(scratch / source.name, notes.get("source", source.name), notes.get("holidays", ""))
            if api.ingest(files, road.store).failed:
                raise SystemExit(f"Some files in {source} cannot be read. `sbrtf ingest` says why.")
            roads.append(road)
    if not roads:
        raise SystemExit(f"{folder} holds no road. Give each a subfolder, with files that `sbrtf ingest` reads.")
    return sorted(roads, key=lambda road: -(~road.log.records["planned"]).sum() if road.log else 0)
