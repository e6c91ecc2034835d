"""A plugin with a live source of its own, and nodes whose parameters are paths."""

from pathlib import Path

import respgraph
from respgraph import Node, Signal, Source, param


class Patch(Source, type="patch_sensor", prefix="patch"):
    """A chest patch with nothing but an ECG. Its address is the breathing rate of its wearer."""

    outputs = {"ecg": Signal}
    input_param = "address"
    is_live = True
    address: int = param(..., "The number on its back.")

    def read(self):
        ecg = respgraph.read(f"sim:breath_bpm={self.address}", duration=80)["ecg"]
        for second in range(0, 80, 2):
            yield {"ecg": ecg.split(second)[1].split(second + 2)[0]}


class Scaled(Node, type="scaled"):
    gain_file: str = param(..., "A file that holds the gain.", path="read")
    log_file: str = param("", "Where it notes that it ran.", path="write")

    def process(self, signal: Signal) -> Signal:
        return signal.with_data(signal.data * float(Path(self.gain_file).read_text()))
