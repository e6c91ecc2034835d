"""A day of ECG and accelerometer through `default`, beside NeuroKit2: python benchmarks/day.py DATA

The input is DATA/hexoskin/moving1.edf (256 Hz and 64 Hz), repeated. Each run is a whole process, from launch
to the written result. It also runs three leads, a longer recording to show that memory stays flat, a few
minutes of 64 and of 128 leads, and a live stream in ticks of 0.1 s. It exits with 1 if a figure is worse than
its guard. Linux only; it needs 1 GB of disk, and two idle cores for the wall time to mean anything.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
from results import machine, publish, table

NEUROKIT = """
import sys, edfio, neurokit2 as nk, numpy as np
ecg = edfio.read_edf(sys.argv[1]).get_signal("ECG").data
peaks = nk.ecg_peaks(nk.ecg_clean(ecg, sampling_rate=256), sampling_rate=256)[1]["ECG_R_Peaks"]
heart = nk.signal_rate(peaks, sampling_rate=256, desired_length=len(ecg))
np.savetxt(sys.argv[2], nk.rsp_peaks(nk.ecg_rsp(heart, sampling_rate=256), sampling_rate=256)[1]["RSP_Peaks"])
"""
LIVE_S, MANY_LEADS_S = 900, 600


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    megabytes: float


def repeat_edf(source, target, seconds):
    content = source.read_bytes()
    header_size, count, record_s = int(content[184:192]), int(content[236:244]), float(content[244:252])
    body, wanted = content[header_size:], round(seconds / record_s)
    with target.open("wb") as file:
        file.write(content[:236] + f"{wanted:<8}".encode() + content[244:header_size])
        for done in range(0, wanted, count):
            file.write(body[: min(count, wanted - done) * (len(body) // count)])
    return target


def with_leads(source, target, count):
    """The lead, and mixes of it with its own slope, each with noise of its own."""
    edf, rng = edfio.read_edf(source), np.random.default_rng(0)
    ecg = edf.get_signal("ECG")
    for number, share in enumerate(np.linspace(2, -3, count - 1), 2):
        label = f"ECG_{number}"
        lead = ecg.data + share * np.gradient(ecg.data) + rng.normal(0, 1, len(ecg.data))
        edf.append_signals(
            edfio.EdfSignal(
                lead, ecg.sampling_frequency, label=label, physical_dimension=ecg.physical_dimension
            )
        )
    edf.write(target)
    return target


def in_own_process(function, *arguments):
    """A child's peak memory starts at its parent's, so this process must stay small."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def measure(*arguments):
    with tempfile.TemporaryFile() as output:
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - began
        if status:
            output.seek(0)
            sys.exit(output.read().decode())
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def best(costs):
    """Other work on the machine only ever adds time. The most memory counts."""
    wall_s, cpu_s, megabytes = zip(*costs, strict=True)
    return Cost(min(wall_s), min(cpu_s), max(megabytes))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=3, help="runs of the day, of which the fastest counts")
    parser.add_argument("--days", type=float, default=10, help="length of the long run")
    parser.add_argument("--write", action="store_true", help="put the figures in docs/results.md")
    options = parser.parse_args()
    # pip compiled NeuroKit2 when it installed it; give an editable respgraph the same start.
    for package in ("src", "nodes"):
        compileall.compile_dir(Path(__file__).parent.parent / package, quiet=1)
    source = options.data / "hexoskin" / "moving1.edf"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def default(path, *more):
            (out := folder / "rates.csv").unlink(missing_ok=True)
            return measure("-m", "respgraph.app", "run", "default", path, "--out", out, *more)

        day = repeat_edf(source, folder / "day.edf", 86_400)
        leads = repeat_edf(with_leads(source, folder / "short.edf", 3), folder / "leads.edf", 86_400)
        runs = [
            (default(day), default(leads), measure("-c", NEUROKIT, day, folder / "peaks.txt"))
            for _ in range(options.repeats)
        ]
        ours, three, theirs = map(best, zip(*runs, strict=True))
        long = default(repeat_edf(source, folder / "long.edf", options.days * 86_400))
        live = default(day, "--chunk", 26, "--duration", LIVE_S).cpu_s - default(day, "--duration", 1).cpu_s
        minutes, many = repeat_edf(source, folder / "minutes.edf", MANY_LEADS_S), {}
        for count in (64, 128):
            path = in_own_process(with_leads, minutes, folder / "many.edf", count)
            many[count] = best(default(path) for _ in range(options.repeats))

    rows = {"NeuroKit2, 24 h": theirs, "`default`, 24 h": ours, "`default`, 24 h of three leads": three}
    rows[f"`default`, {options.days:g} days"] = long
    rows |= {f"`default`, {MANY_LEADS_S // 60} min of {count} leads": cost for count, cost in many.items()}
    publish(
        "day",
        "The input is an ECG at 256 Hz and an accelerometer at 64 Hz. Each run is a whole process, from "
        f"launch to the written rates, and the fastest of {options.repeats} counts. NeuroKit2 0.3.0 reads "
        f"only the ECG. Measured on {machine()}.",
        table(
            ["", "wall, s", "against NeuroKit2", "CPU, s", "memory, MB"],
            [
                (name, f"{wall_s:.1f}", f"{wall_s / theirs.wall_s:.2f}", f"{cpu_s:.1f}", f"{megabytes:.0f}")
                for name, (wall_s, cpu_s, megabytes) in rows.items()
            ],
        ),
        f"Live, in ticks of 0.1 s, `default` takes {100 * live / LIVE_S:.1f} % of a core.",
        write=options.write,
    )
    checks = {  # the figure, its target and its guard
        "wall time against NeuroKit2": (ours.wall_s / theirs.wall_s, 0.33, 0.33),
        "CPU time against NeuroKit2": (ours.cpu_s / theirs.cpu_s, 0.62, 0.7),
        "three leads against one": (three.cpu_s / ours.cpu_s, 2, 2),
        "128 leads against 64": (many[128].cpu_s / many[64].cpu_s, 2, 2.2),
        "memory, MB": (ours.megabytes, 150, 150),
        "memory of the long run against a day": (long.megabytes / ours.megabytes, 1.1, 1.1),
        "live, % of a core": (100 * live / LIVE_S, 5, 5),
    }
    for label, (found, target, guard) in checks.items():
        print(f"{label}: {found:.2f} (target {target}, guard {guard}){' FAILED' * (found > guard)}")
    return any(found > guard for found, _, guard in checks.values())


if __name__ == "__main__":
    sys.exit(main())
