"""The name and place of everything that the breathing model's networks are told.

Inference, training and the model file all take their order from here. A name that ends in `*` came with
version 2 of the file, and has no weight in a model of version 1.
"""

from respgraph.nodes.learned.breathing.traces import ECG, TRACES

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
    *("mirrored wander", "mirrored shape", "mirrored lasting shape", "mirrored lasting tilt"),
    *("mirrored false baseline*", "wander above the heart*", "tilt above the heart*"),
    "false baseline*",  # what the baseline shows at the beats, and the wander between them does not
    "true baseline*",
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
    *(f"{part} in bursts*" for part in ("shape", "interval", "tilt", "motion", "wander")),
    *("fast wander*", "heart rate*"),
)
"""For each row and lead."""

SPANS = (4, 9, 18, 36)
"""Rows back, between which the pace is compared with the present one."""
_ALONG = (*MEASURED, "slow", "still", "sure", "uneven", "seen")
CLUES = (
    *ROW_FEATURES,
    *(f"{span}: {name}" for span in ("window", "lasting") for name in _ALONG),
    *(f"now: {name}" for name in MEASURED),
    "seen in two minutes",
    *(f"{name} from {rows} rows back" for rows in SPANS[:-1] for name in ("same pace", "seen")),
)
"""For each row: the features along its likeliest paces, from which the rhythm network judges it."""

PATHS = ("shape", "muscle", "baseline", "interval", "tilt", "wander")
"""The ways by which breathing reaches the traces."""
STRANDS = ("slow flow", "flow", *(f"{path} flow" for path in PATHS), "ECG unrest", "tilt unrest", "known")
"""For each sample: what the flow network follows."""
MIX_FEATURES = ("usual pace", "clarity", "breathing seen", *(f"{path} strength" for path in PATHS))
"""For each row: what is known of the mix of traces that made its strands."""

EVIDENCE = ("spread", "not near", "log far", "far", "change of pace", "still", "not breathing")
"""For each row: how its chances of each pace lie around its rate."""
JUDGEMENTS = (*EVIDENCE, "right*", "far off*", "rhythm*", "movement*")
"""What the quality is made of: the evidence, the verdicts of the flow and rhythm networks, and movement."""
