"""The JSON file that gives the rate and the column names of a BIDS table."""

import json
import math
from itertools import islice
from pathlib import Path

from respgraph import UserError
from respgraph.io.text.exports import Stated

MAX_SIDECAR_BYTES = 1 << 20
_FOLDERS_TO_ROOT = 4  # the data type's, the session's, the subject's and the data set's


def sidecar_of(path: Path) -> Path | None:
    """The JSON file of the same name or, as BIDS allows, one that several tables share in a folder above."""
    stem, _, ending = path.name.removesuffix(".gz").rpartition(".")
    if ending.lower() not in ("tsv", "csv", "txt"):
        return None
    if (beside := path.with_name(f"{stem}.json")).is_file():
        return beside if ending.lower() == "tsv" or stem.endswith("_physio") else None
    if stem.startswith("sub-") and stem.endswith("_physio"):
        for folder in islice(path.absolute().parents, _FOLDERS_TO_ROOT):
            shared = [
                one for one in folder.glob("*physio.json") if {*one.stem.split("_")} <= {*stem.split("_")}
            ]
            if shared:
                return max(shared, key=lambda one: len(one.name))
    return None


def read_sidecar(path: Path) -> Stated | None:
    """None if the table at `path` has none, or one that is about something else."""
    if not (sidecar := sidecar_of(path)):
        return None
    if sidecar.stat().st_size > MAX_SIDECAR_BYTES:
        raise UserError(f"{sidecar.name} passes the limit of {MAX_SIDECAR_BYTES >> 20} MiB. Move it away.")
    try:
        fields = json.loads(sidecar.read_bytes())
        if "SamplingFrequency" not in fields:
            return None
        names, rate = fields.get("Columns", []), float(fields["SamplingFrequency"])
        start_s = float(fields.get("StartTime", 0))
        if not (isinstance(names, list) and 0 < rate < math.inf and math.isfinite(start_s)):
            raise ValueError("a field is out of range")
        entries = [fields.get(name) for name in names]
        units = [str(entry.get("Units", "")) if isinstance(entry, dict) else "" for entry in entries]
    except (ValueError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise UserError(
            f"{sidecar.name} is damaged ({error}). It must be JSON with a SamplingFrequency in Hz and a list "
            "of Columns. Correct it, or move it away and give --fs and --ecg."
        ) from error
    return Stated(list(map(str, names)), units, rate, start_s=start_s)
