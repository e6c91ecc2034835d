"""A small folder of simulated people with true references, for trying `eval` and `sweep` with no download."""

from pathlib import Path
from typing import Any

import numpy as np

from respgraph.app.recording import EDF, record
from respgraph.engine.graph import load_graph
from respgraph.inputs import ONLY_SOURCE
from respgraph.io.output import Kind, cannot_write, reserve, write_whole
from respgraph.sim.subject import Subject

PEOPLE, DURATION_S = 10, 240.0
REFERENCE = Kind("a reference", (".csv",))
_ENDINGS = {".edf": EDF, ".breaths.csv": REFERENCE, ".beats.csv": REFERENCE, ".pauses.csv": REFERENCE}


def person(number: int) -> dict[str, Any]:
    """The simulator's parameters. Everyone breathes slowly, at a usual rate and fast, in some order."""
    random = np.random.default_rng(number)
    rates = random.permutation(random.uniform([8, 13, 20], [12, 19, 26]).round(1))
    return {
        "seed": number,
        "duration_s": DURATION_S,
        "breath_bpm": [[index * DURATION_S / 3, rate] for index, rate in enumerate(rates.tolist())],
        "heart_bpm": random.uniform(62, 92),
        "posture": "supine" if number % 2 else "upright",
        "rsa": random.uniform(0.01, 0.06),
        "amplitude": random.uniform(0.02, 0.08),
        "irregularity": random.uniform(0.03, 0.1),
        "noise_mv": random.uniform(0.01, 0.04),
        "apnea": [[150, 168]] * (number % 4 == 0),
        "lead_off": [[100, 112]] * (number % 5 == 3),
    }


def write_people(folder: Path, force: bool = False) -> None:
    """Write each person's recording as EDF+, with the true breaths, beats and pauses beside it."""
    stems = {number: folder / f"person{number:02}" for number in range(1, PEOPLE + 1)}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(folder, error) from error
    reserve(
        [(f"{stem}{end}", kind) for stem in stems.values() for end, kind in _ENDINGS.items()], force=force
    )
    for number, stem in stems.items():
        script = person(number)
        record(load_graph(ONLY_SOURCE, source=("sim", script)), stem.with_suffix(".edf"), force=force)
        subject = Subject(**script)
        for name, times in (("breaths", subject.breath_times), ("beats", subject.beat_times)):
            write_whole(f"{stem}.{name}.csv", "time_s\n" + "".join(f"{t:.3f}\n" for t in times(DURATION_S)))
        pauses = "".join(f"{start:g},{end - start:g}\n" for start, end in subject.apnea)
        write_whole(f"{stem}.pauses.csv", f"start_s,duration_s\n{pauses}")
