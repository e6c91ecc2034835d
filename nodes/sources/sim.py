"""The `sim` node."""

from respgraph.nodes.sources.base import SENSOR_PORTS
from respgraph.sim.subject import Subject


class SimSource(Subject, type="sim", prefix="sim"):
    """A simulated person: ECG, a chest accelerometer, and the true chest movement on `resp`.

    Breathing changes the heart rate, the height of the QRS complex, the heart's axis and the baseline, and it
    tilts the accelerometer (x to the side, y up, z forward). The same `seed` gives the same signals. They are
    plausible test signals, not a validated model of a person.

    A rate or a posture is one value, or steps such as `[[0, 12], [60, 20]]`: 12 from 0 s, and 20 from 60 s.
    `apnea`, `walking` and `lead_off` take spans in seconds, such as `[[30, 45]]`. During `apnea` the chest
    stays where it was.
    """

    outputs = SENSOR_PORTS
