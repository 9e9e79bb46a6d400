"""The whole chain on simulated data: simulate, ingest, detect, evaluate, impact."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sbrtf_cli.detect.job import detect
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.evaluate import evaluate
from sbrtf_cli.impact import impact
from sbrtf_cli.output import write_text
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.simulate import simulate
from sbrtf_cli.simulate.clearinghouse import METADATA_NAME
from sbrtf_cli.simulate.road import CORRIDOR
from sbrtf_cli.store import ingest

_MARKER = ".sbrtf-demo"


@dataclass(frozen=True)
class DemoFolder:
    simulated: Path
    store: Path
    run: Path
    corridor: str = CORRIDOR

    @classmethod
    def claim(cls, out: Path) -> "DemoFolder":
        """Return the demo's three folders under `out`, unless one is there already and no demo made it."""
        folders = out / "simulated", out / "store", out / "run"
        if out.exists() and not out.is_dir():
            raise SbrtfError(f"{out} is a file. Name a new folder with --out.")
        if not (out / _MARKER).is_file():
            if taken := next(filter(Path.exists, folders), None):
                raise SbrtfError(
                    f"{taken} is there already and the demo did not make it. Name a new folder with --out."
                )
            write_text(out / _MARKER, "`sbrtf demo` made simulated/, store/ and run/, and may write to them again.\n")
        return cls(*folders)

    @property
    def inputs(self) -> list[Path]:
        """List the data files, without the README and the truth that ingest would remark on."""
        return [self.simulated / name for name in (METADATA_NAME, "station_5min", "chp")]


def demo(out: str | Path = "sbrtf-demo", *, progress: Progress = no_progress) -> dict[str, Any]:
    """Run the five steps with their defaults under `out`, and return what each would print as JSON."""
    folder = DemoFolder.claim(Path(out))
    simulated = simulate(folder.simulated, progress=progress)
    ingested = ingest(folder.inputs, folder.store, progress=progress)
    found = detect(folder.store, folder.run, corridors=[folder.corridor], progress=progress)
    return {
        "simulated": True,
        "out": str(out),
        "simulate": simulated,
        "ingest": ingested.to_dict(),
        "detect": {"out": str(folder.run), **found.summary()},
        "evaluate": evaluate(folder.run, progress=progress),
        "impact": impact(folder.run, progress=progress),
    }
