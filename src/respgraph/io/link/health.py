"""What is known about a link, for messages, the monitor and the rig."""

from dataclasses import dataclass

from respgraph.io.link.frames import Status

WAITING, RECEIVING, MEASURING = "waiting for samples", "receiving", "measuring the rate"


@dataclass
class LinkHealth:
    """`state` is one of the words above, or a status. Gaps and lost samples are those of the ECG,
    or of the accelerometer if that is all there is."""

    state: str = WAITING
    format: str = ""
    gaps: int = 0
    lost_samples: int = 0
    bad_crcs: int = 0
    bad_lines: int = 0
    bad_packets: int = 0
    resets: int = 0
    reconnects: int = 0
    board: Status | None = None

    def faults(self) -> str:
        """The counts above zero, as in "2 gaps, 30 lost samples"."""
        counts = {
            "gap": self.gaps,
            "lost sample": self.lost_samples,
            "bad CRC": self.bad_crcs,
            "bad line": self.bad_lines,
            "bad packet": self.bad_packets,
            "reset": self.resets,
            "reconnect": self.reconnects,
        }
        return ", ".join(f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items() if count)
