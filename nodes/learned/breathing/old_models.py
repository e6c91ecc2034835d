"""Model files of versions 1 and 2, as one of today's version that gives the same rates.

The layers that they lack get no weights, so that each passes on what the stage before it found.
"""

import re
from typing import Any

import numpy as np

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing import feature_names as names
from respgraph.nodes.learned.breathing.flow_network import FLOW_INPUTS, flow_shapes
from respgraph.nodes.learned.breathing.hindsight_network import hindsight_shapes
from respgraph.nodes.learned.breathing.rhythm_network import RHYTHM_SHAPES

_NEW_IN_2 = {
    *("false baseline", "true baseline", "false baseline at the alias"),
    *("wander above the heart", "tilt above the heart", "fast wander", "heart rate"),
    *(f"{part} in bursts" for part in ("shape", "interval", "tilt", "motion", "wander")),
    *("right", "far off", "breathing", "movement"),
}
_NEW_IN_3 = re.compile(r"quadrature|loading|skewness|^(change|fit|seen now|signal now|alias)$")
_OLD_NAMES = {
    "by_row_bias": "bias",
    "no_breathing": "still",
    "no_breathing_bias": "still_bias",
    "flows": "strands",
    "flows_bias": "strands_bias",
    "ridge": "clues",
    "ridge_bias": "clues_bias",
    "moments": "gist",
}
_SETTINGS: dict[int, dict[str, Any]] = {
    2: {"mix_memory": 6, "mix_ridge": 0.05, "mix_relearns": False},
    1: {"paces": 48, "top_pace_bpm": 65, "whitened": 8, "every_lead": False, "finds_pauses": False}
    | {"least_probability": 1e-30, "median_weight": 1e6, "gap_weight": 1e6},
}
_THRESHOLDS = {
    **{"start_quality": 0.4, "at_once": 5, "twice": 3.3, "steady": 0.7, "surely_near": -4.2, "faint": -1},
    **{"stop": -3, "clear": 2.3, "alias": 0, "pause": 0, "pause_begins": 2.3, "pause_lasts": -1.5},
    **{"appears_at_rest": 0.5, "stays_at_rest": -0.3, "appears_restless": -3.2, "stays_restless": -0.5},
    **{"appears_without_ecg": -3, "stays_without_ecg": -2.5, "appears_walking": -4.3, "stays_walking": -3.5},
    **{"appears_exercising": 0.5, "stays_exercising": -0.3, "waiting_rows": 0},
}
_NO = -9.0  # a logit
_SWING = 0.4  # of the waveform, for each unit of slow flow


def _had(features: tuple[str, ...], version: int) -> list[str]:
    """Those of today's features that a file of this version has weights for, in the same order."""
    in_2 = [name for name in features if not _NEW_IN_3.search(name)]
    return in_2 if version == 2 else [name for name in in_2 if name.rpartition(": ")[2] not in _NEW_IN_2]


def converted(stored: Any) -> dict[str, Any]:
    version, old = int(stored["version"]), stored["weights"]
    paces = _SETTINGS[version].get("paces", 36)
    new = {name: np.zeros(shape) for name, shape in (flow_shapes(paces) | hindsight_shapes(paces)).items()}
    kept = [*RHYTHM_SHAPES, "ridge", "ridge_bias", "quality", "quality_bias"]
    if version == 2:
        kept += [name for name in flow_shapes(paces) if not name.startswith(("logits", "waveform"))]
    new |= {name: np.array(old[_OLD_NAMES.get(name, name)], float) for name in kept if name != "lead"}
    new["lead"] = np.array(old["lead"], float) if version == 2 else np.zeros(RHYTHM_SHAPES["lead"])
    features = {"by_pace": names.PACE_FEATURES, "by_row": names.ROW_FEATURES, **FLOW_INPUTS}
    features |= {"quality": names.QUALITY_FEATURES}
    listed = {name: _had(own, version) if name in kept else list(own) for name, own in features.items()}

    _fill_logits(new["logits"], new["logits_bias"][0], old, version)
    if version == 1:
        new["slot_bias"][0, paces + 1 : -1] = _NO  # of a pause
    for name, gain in (("waveform", _SWING), ("hindsight_logits", 1)):  # these pass on their last inputs
        outputs = new[name].shape[1]
        new[name][-outputs:] = gain * np.eye(outputs)
    new |= {f"hindsight_{name}": new[name] for name in ("quality", "quality_bias")}
    listed["hindsight_quality"] = listed["quality"]
    thresholds = dict.fromkeys(("thresholds", "hindsight_thresholds"), _THRESHOLDS)
    settings = {"fewest_slots": 5, "caps_quality": True, **_SETTINGS[version]}
    return {"weights": new, "features": listed, "settings": settings, **thresholds}


def _fill_logits(table: Array, bias: Array, old: Any, version: int) -> None:
    """Breathing was the mean of two networks' logits. The alias and the sign were set by rules."""
    inputs = FLOW_INPUTS["logits"]
    _, _, breathing, alias, upright = range(len(names.LOGITS))
    summary, ridge = ([name.startswith(layer) for name in inputs] for layer in ("summary unit", "ridge unit"))
    table[ridge, breathing], bias[breathing] = np.ravel(old["rhythm"]), np.ravel(old["rhythm_bias"]).item()
    bias[[0, 1, alias]] = _NO
    if version == 2:
        bias[:2] = 0
        table[summary, :alias] += np.array(old["verdicts"], float)
        bias[:alias] += np.ravel(old["verdicts_bias"])
        table[:, breathing] /= 2
        bias[breathing] /= 2
        table[inputs.index("alias"), alias] = -2 * _NO
    table[[inputs.index("muscle loading"), inputs.index("interval loading")], upright] = 2, -2
