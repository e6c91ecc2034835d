"""The name and place of every feature that the breathing model's networks are given.

Inference and training take their order from here. A model file lists the names that its weights belong to.
"""

from respgraph.nodes.learned.breathing.traces import ECG, HOP, TRACES

# "shape" is the measures of a beat's shape, pooled with most weight on those that have shown a rhythm.
# "whitened" is pooled so that noise which the traces share cancels. "lasting" is a mean over about a minute.
POWERS = (
    *("amplitude", "muscle", "baseline", "interval", "grid", "wander"),
    *(f"lasting {trace}" for trace in TRACES[ECG]),
    *("shape", "whitened shape", "tilt", "whitened tilt"),
    *("lasting shape", "lasting whitened tilt", "lasting whitened shape", "lasting tilt"),
    *("plain shape", "contrast", "shape over 15 s", "tilt over 15 s", "shape over 5 s"),
    "stride",  # the tilt at twice the pace: walking sways the trunk once for every two bounces
    # Beats sample the breathing, so they cannot tell a pace from the heart rate minus or plus that pace.
    *(f"{name} at the alias" for name in ("wander", "shape", "lasting shape", "lasting tilt")),
    *("false baseline at the alias", "wander above the heart", "tilt above the heart"),
    "false baseline",  # what the baseline shows at the beats, and the wander between them does not
    "true baseline",
)
ADVANCES = ("shape", "whitened shape", "tilt", "whitened tilt", "muscle", "interval", "wander", "lasting")
"""How far the phase has moved in 5 s, against a steady breath at this pace."""
MEASURED = (*POWERS, *(f"{name} {part}" for part in ("in step", "ahead") for name in ADVANCES))
PLACES = ("breaths per beat", "at the heart rate", "at half the heart rate", "place")
PACE_FEATURES = (*MEASURED, *PLACES)
"""For each row, lead and pace."""

ROW_FEATURES = (
    *(f"{trace} level" for trace in (*TRACES[ECG], "tilt")),
    "noise",
    *(f"{part} {ago} s ago" for part in ("shape", "interval", "tilt", "motion") for ago in (6, 3, 0)),
    "motion",
    *("ECG known", "tilt known", "ECG known now", "tilt known now"),
    *(f"{part} in bursts" for part in ("shape", "interval", "tilt", "motion", "wander")),
    *("fast wander", "heart rate"),
)
"""For each row and lead."""

SPANS = (4, 9, 18, 36)
"""Rows back, between which the pace is compared with the present one."""
_ALONG = (*MEASURED, "slow", "no breathing", "peak probability", "uneven", "seen")
RIDGE_FEATURES = (
    *ROW_FEATURES,
    *(f"{span}: {name}" for span in ("window", "lasting") for name in _ALONG),
    *(f"now: {name}" for name in MEASURED),
    "seen in two minutes",
    *(f"{name} from {rows} rows back" for rows in SPANS[:-1] for name in ("same pace", "seen")),
    *("seen now", "signal now", "alias"),
)
"""For each row: the features along its ridge, which is the likeliest pace of each 5 s."""

PATHS = ("shape", "muscle", "baseline", "interval", "tilt", "wander")
"""The ways by which breathing reaches the traces."""
FLOWS = (
    *("slow flow", "flow", *(f"{path} flow" for path in PATHS), "quadrature flow"),
    *("ECG unrest", "tilt unrest", "known"),
)
"""For each sample: what the flow network follows."""
ROW_OF_FLOWS = tuple(f"{name} {sample + 1}" for sample in range(HOP) for name in FLOWS)
LOADED = ("amplitude", "muscle", "interval")
"""The traces that breathing in moves the same way in most people."""
MIX_FEATURES = (
    *("usual pace", "clarity", "breathing seen", *(f"{path} strength" for path in PATHS), "change", "fit"),
    *(f"{trace} {part}" for part in ("loading", "quadrature loading") for trace in LOADED),
    *("slow flow skewness", "flow skewness"),  # the chest rests when it is empty, and fills faster
)
"""For each row: what is known of the mix of traces that made its flows."""

LOGITS = ("right", "far_off", "breathing", "alias", "upright")
"""For each row: that the rate is within 2 breaths/min, or over 5 off; that there is any breathing; that the
rate is the alias of a faster one; and that the flow rises on breathing in."""
QUALITY_FEATURES = (
    *("spread", "not near", "log far", "far", "change of pace", "no breathing", "slots without breathing"),
    *("right", "far off", "breathing", "movement"),
)
"""For each row: how its probabilities of each pace lie around its rate, three of LOGITS, and movement."""
