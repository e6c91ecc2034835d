"""Breathing as a tilt of the chest in the sagittal plane."""

import numpy as np

from respgraph import Node, Signal, UserError, param
from respgraph.nodes.edr.chest_axis import require_three_axes

ALL_SUMS = ("y+z", "y-z", "x+z", "x-z", "x+y", "x-y")


class SagittalSum(Node, type="sagittal_sum"):
    """The sum of the vertical and the forward acceleration, after Hung (2017), in g.

    One of the two lies across gravity whether the wearer is upright or supine. A two-axis sensor is taken to
    lie in that plane, as the paper's did. Departure: unless `axes` is given, every sum and difference of two
    axes is a channel, and `adaptive_count` takes the one that moves most. So the mounting need not be known,
    and breathing does not cancel out when the wearer leans back by 45 degrees.
    """

    axes: str = param(
        "auto",
        "The vertical and the forward axis, such as y+z or x-z; or auto.",
        pattern=r"^(auto|[xyz][+-][xyz])$",
    )

    def check(self) -> None:
        if self.axes[0] == self.axes[2]:
            raise UserError(f"axes is '{self.axes}'. Name two different axes, such as y+z.")

    def start(self, accel: Signal) -> None:
        self._names: tuple[str, ...] = ALL_SUMS if self.axes == "auto" else (self.axes,)
        if len(accel.channels) == 2 and "z" not in self.axes:
            self._names = tuple(name for name in self._names if "z" not in name)
        else:
            require_three_axes(accel)
        self._first, self._second = (["xyz".index(name[place]) for name in self._names] for place in (0, 2))
        self._signs = np.array([-1.0 if "-" in name else 1.0 for name in self._names])

    def process(self, accel: Signal) -> Signal:
        return accel.with_data(
            accel.data[:, self._first] + self._signs * accel.data[:, self._second], self._names
        )
