"""AcqKnowledge, XDF, Movesense, HDF5, MATLAB and NumPy files, and a format from another package."""

import gzip
import io
import os
import struct
import zlib
from datetime import datetime

import device_files
import h5py
import numpy as np
import pytest
import scipy.io
from device_files import MOVESENSE_WRAPPINGS, START, chest, movesense_packets
from numpy.testing import assert_allclose, assert_array_equal

from respgraph import UserError
from respgraph.io.files.format import formats
from respgraph.io.files.parts import files_of


@pytest.fixture
def ecg(counts):
    return counts(10).astype(float)


def saved(write, *arguments, **keywords):
    write(content := io.BytesIO(), *arguments, **keywords)
    return content.getvalue()


def hdf5(datasets, **options):
    """Values by name; `NAME@ATTRIBUTE` is an attribute."""
    with h5py.File(content := io.BytesIO(), "w", **options) as file:
        for name, value in datasets.items():
            place, _, attribute = name.partition("@")
            (file[place].attrs if attribute else file)[attribute or place] = value
    return content.getvalue()


def test_acq_gives_names_units_and_markers(read, ecg):
    channels = [("RSP100C", "Volts", 1.0, np.arange(2500) % 500), ("ECG100C", "mV", 0.005, ecg)]
    found = read(content := device_files.acq(channels, 250, [(500, "stands")]), "renamed.bin")
    assert (found.rate, found.ecg.unit, found.resp.channels) == (250, "mV", ("RSP100C",))
    assert found.recording.marks == [(2, "stands")]
    assert_allclose(found.values, ecg * 0.005)
    with pytest.raises(UserError, match=r"AcqKnowledge file is damaged \(it is cut short"):
        read(content[:5000], "a.acq")


@pytest.fixture
def streams(ecg):
    """An ECG with jitter and 2 s lost, an accelerometer that starts 1 s later, a gyroscope and a marker."""
    times = 5000 + np.arange(2500) / 250 + 2 * (np.arange(2500) >= 1250)
    times[1:-1] += np.random.default_rng(0).normal(0, 0.001, 2498)
    axes, later = [(axis, "g") for axis in "XYZ"], 5001 + np.arange(550) / 50
    return [
        ("Cues", "Markers", [], [4990.0, 5003.0], ["early", "rest"]),
        ("Strap", "Gyro", axes, later, 90 * chest(11, 50)),
        ("Strap", "ECG", [("", "microvolts")], times, ecg),
        ("Strap ACC", "Mocap", axes, later, chest(11, 50)),
    ]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_xdf_streams_are_aligned_and_no_sample_is_moved(read, streams, ecg, pack):
    found = read(pack(device_files.xdf(streams, "<datetime>2025-03-11T09:41:07+0100</datetime>")), "a.xdf")
    assert (found.rate, found.accel.rate, found.gaps) == (
        pytest.approx(250, abs=0.1),
        50,
        [(5, 7, "not recorded")],
    )
    assert_allclose(found.values[np.isfinite(found.values)], ecg / 1000)
    assert_allclose(found.accel.data[50:600], chest(11, 50))
    assert found.recording.marks == [(0, "early"), (3, "rest")]
    assert found.recording.started == datetime.fromisoformat("2025-03-11T09:41:17+01:00")


def test_a_cut_xdf_gives_its_start_and_one_without_an_ecg_lists_its_streams(read, streams):
    found = read(device_files.xdf(streams[2:3])[:20_000], "a.xdf")
    assert (len(found.values), "cut short" in found.warnings) == (1100, True)
    with pytest.raises(UserError, match=r"Markers \(Cues\).*Gyro X \(Strap\)"):
        read(device_files.xdf(streams[:2]), "a.xdf")


def test_an_xdf_chunk_cannot_promise_more_than_it_holds(read, streams):
    promise = b"\x04" + struct.pack("<IHI", 15, 3, 1) + b"\x08" + struct.pack("<Q", 1 << 40)
    assert "damaged" in read(device_files.xdf(streams) + promise, "a.xdf").warnings


@pytest.mark.parametrize("wrap", MOVESENSE_WRAPPINGS.values(), ids=MOVESENSE_WRAPPINGS)
def test_movesense_in_each_wrapping_with_a_lost_packet(read, counts, wrap):
    values = counts(16, 125)
    packets = movesense_packets(values, 125, 16, 48_211)
    axes = movesense_packets(9.80665 * chest(14, 26), 26, 4, 49_211)
    found = read(wrap(packets[:50] + packets[51:], axes), "log.json")
    assert (found.rate, found.accel.rate, found.gaps) == (125, 26, [(6.4, 6.53, "not recorded")])
    gain = {"mV": 0.38147e-3, "counts": 1}[found.ecg.unit]
    assert_allclose(found.values[816:], gain * values[816:], rtol=1e-5)
    assert_allclose(found.accel.data[26:390], chest(14, 26))


def test_a_movesense_log_that_is_cut_or_restarts(read, counts):
    packets = movesense_packets(counts(16, 125), 125, 16, 48_211)
    found = read(MOVESENSE_WRAPPINGS["logger"](packets + packets, [])[:-200], "log.json")
    assert found.gaps == [(16, 17.99, "not recorded")]
    assert "cut short" in found.warnings
    assert "starts again" in found.warnings


def test_opensignals_hdf5(read, ecg):
    datasets = {"00:07/raw/nSeq": np.arange(2500) % 16, "00:07/support/level_10/ecg": ecg[::10]}
    for number, (sensor, values) in enumerate({"EDA": ecg[::-1], "ECG": ecg}.items(), 1):
        name = f"00:07/raw/channel_{number}"
        datasets |= {name: values[:, None], f"{name}@sensor": sensor, f"{name}@label": f"A{number}"}
    facts = {"sampling rate": 250, "macaddress": "00:07", "date": "2025-3-11", "time": "9:41:7.250"}
    found = read(hdf5(datasets | {f"00:07@{name}": value for name, value in facts.items()}), "a.h5")
    assert (found.rate, found.ecg.channels, found.recording.started) == (250, ("ECG (A2)",), START)
    assert_array_equal(found.values, ecg)


def flat(variables, prefix=""):
    found = {}
    for name, value in variables.items():
        found |= flat(value, f"{prefix}{name}/") if isinstance(value, dict) else {prefix + name: value}
    return found


def as_matlab_73(variables):
    """MATLAB's arrays are transposed in HDF5, its texts are UTF-16, and a banner precedes the signature."""
    datasets = {}
    for name, value in flat(variables).items():
        if isinstance(value, str | list):
            texts = np.atleast_1d(value)
            datasets[name] = texts.view(np.uint32).reshape(len(texts), -1).T.astype(np.uint16)
            datasets[f"{name}@MATLAB_class"] = np.bytes_("char")
            datasets[name][datasets[name] == 0] = 32
        else:
            datasets[name] = np.atleast_2d(value).T
    return b"MATLAB 7.3 MAT-file".ljust(512) + hdf5(datasets, userblock_size=512)[512:]


WRITERS = {
    "a.mat": lambda variables: saved(scipy.io.savemat, variables),
    "packed.mat": lambda variables: saved(scipy.io.savemat, variables, do_compression=True),
    "v73.mat": as_matlab_73,
    "a.h5": lambda variables: hdf5(flat(variables)),
    "a.npz": lambda variables: saved(np.savez_compressed, **flat(variables)),
}
TIMES = np.arange(2500) / 250
WORKSPACES = {
    "vector": lambda ecg: {"ecg": ecg, "fs": 250, "heart_rate": 72, "peaks": np.arange(40) * 60},
    "unnamed": lambda ecg: {"val": ecg[None, :], "Fs": 250.0},
    "rate in a struct": lambda ecg: {"EKG": ecg, "header": {"samplingRate": 250}},
    "two rates": lambda ecg: {"fs_acc": 50, "ecg_fs": 250, "ECG": ecg, "accel": chest(10, 50)},
    "one rate": lambda ecg: {"fs": 250, "ecg": ecg, "acc": chest(10, 50).T},
    "labels": lambda ecg: {
        "data": np.c_[ecg[::-1], ecg],
        "labels": ["RSP", "ECG"],
        "isi": 4,
        "isi_units": "ms",
    },
    "time vector": lambda ecg: {"t": 1000 * TIMES + 77, "ecg": ecg},
    "time column": lambda ecg: {"samples": np.c_[TIMES, ecg]},
    "structs": lambda ecg: {"ecg": {"data": ecg, "fs": 250}, "acc": {"data": chest(10, 50), "fs": 50}},
}


@pytest.mark.parametrize(
    ("name", "shape"), [(n, s) for n in WRITERS for s in WORKSPACES if n != "a.npz" or "struct" not in s]
)
def test_named_arrays_with_their_rate_beside_them(read, ecg, name, shape):
    variables = WORKSPACES[shape](ecg)
    found = read(WRITERS[name](variables), name)
    assert (found.rate, len(found.ecg.channels)) == (250, 1)
    assert_array_equal(found.values, ecg)
    assert ("are taken to last as long" in found.warnings) == (shape == "one rate")
    if {"acc", "accel"} & set(variables):
        assert found.accel.rate == 50
        assert_allclose(found.accel.data, chest(10, 50))


@pytest.mark.parametrize("shaped", [np.ravel, np.atleast_2d, np.vstack, lambda v: v.astype(">i2")])
def test_npy_needs_its_rate(read, ecg, shaped):
    assert_array_equal(read(content := saved(np.save, shaped(ecg)), "a.npy", fs=250).values, ecg)
    with pytest.raises(UserError, match="--fs"):
        read(content, "a.npy")


def test_npy_with_named_fields_or_of_an_accelerometer(read, ecg):
    found = read(saved(np.save, np.rec.fromarrays([TIMES, ecg], names="time,ecg_uV")), "a.npy")
    assert (found.rate, found.ecg.unit, found.values[0]) == (250, "mV", ecg[0] / 1000)
    found = read(saved(np.save, chest(10, 50)), "accel.npy", fs=50)
    assert (found.ecg, found.accel.channels) == (None, ("accel x", "accel y", "accel z"))


@pytest.mark.parametrize(("name", "write"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nothing_is_unpickled(read, tmp_path, name, write):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    with pytest.raises(UserError, match="pickled"):
        read(saved(write, np.array([Trap()] * 40)), name, fs=250)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_hdf5_reads_no_other_file(read_path, tmp_path, ecg, way):
    (other := tmp_path / "other.h5").write_bytes(hdf5({"ecg": ecg}))
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["loop"], file["soft"] = file, h5py.SoftLink("/ecg")
        if way == "link":
            file["ecg"] = h5py.ExternalLink(other, "ecg")
        elif way == "storage":
            file.create_dataset("ecg", (2500,), "f8", external=[(str(other), 0, 20_000)])
        else:
            (layout := h5py.VirtualLayout((2500,), "f8"))[:] = h5py.VirtualSource(other, "ecg", (2500,))
            file.create_virtual_dataset("ecg", layout)
    with pytest.raises(UserError, match=r"no array of samples.*another file"):
        read_path(path, fs=250)


def test_sizes_and_nesting_past_the_limits_are_refused(read, read_path, tmp_path, ecg, monkeypatch):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("ecg", (10**13,), "f8", chunks=(1000,))
    with pytest.raises(UserError, match="The limit is 16 GiB"):
        read_path(path, fs=250)
    nested = {"ecg": ecg}
    for _ in range(20):
        nested = {"inner": nested}
    for name in ("a.mat", "a.h5"):
        with pytest.raises(UserError, match="nested 16 deep"):
            read(WRITERS[name](nested), name, fs=250)
    promise = saved(
        np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
    )
    with pytest.raises(UserError, match="1024 MiB"):
        read_path(device_files.zipped(tmp_path / "a.npz", {"ecg.npy": promise}), fs=250)
    monkeypatch.setattr("respgraph.io.files.container.check_held.__defaults__", (1 << 20,))
    packed = zlib.compress(bytes(2 << 20))
    with pytest.raises(UserError, match="more than 1 MiB"):
        read(WRITERS["a.mat"]({})[:128] + struct.pack("<II", 15, len(packed)) + packed, "a.mat")


def test_every_reader_takes_a_name_that_is_not_utf8(command, tmp_path, ecg, streams):
    (folder := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    sound = device_files.wav(tmp_path / "a.wav", ecg, 250).read_bytes()
    contents = {name: write({"ecg": ecg, "fs": 250}) for name, write in WRITERS.items()} | {
        "a.wav": sound,
        "a.zip": device_files.zipped(tmp_path / "a.zip", {"a.wav": sound}).read_bytes(),
        "a.npy": saved(np.save, np.c_[TIMES, ecg]),
        "a.xdf": device_files.xdf(streams[2:3]),
        "a.acq": device_files.acq([("ECG", "mV", 0.005, ecg)], 250),
        "a.csv": saved(np.savetxt, np.c_[TIMES, ecg]),
        "a.dat": ecg.astype("<i2").tobytes(),
        "a.hea": b"a 1 250 2500\n\xe9a.dat 16 200/mV 16 0 0 0 0 II\n",
    }
    paths = [folder / os.fsdecode(b"\xe9" + name.encode()) for name in contents]
    for path, content in zip(paths, contents.values(), strict=True):
        path.write_bytes(content)
    for ending in (".rgr", ".edf"):
        paths.append(paths[0].with_suffix(ending))
        assert command("record", paths[0], "--out", paths[-1]).status == 0
    for path in paths:
        assert "beats/min" in command("info", path).out, ascii(path)


PLUGIN = """
import numpy as np
from respgraph import Channel, Format, Recording

def read(file, options):
    return Recording("Logger", channels=[Channel("ECG", 250, "uV", np.memmap(file.path, "<i2", "r", 4))])

FORMAT = Format("Logger", lambda file: file.head(4) == b"LOG1", read, files=lambda p: [p.with_suffix(".cal")])
FAULTY = Format("Faulty", lambda file: 1 / 0, read)
"""


def test_a_package_adds_a_format_and_a_broken_one_does_no_harm(
    read, tmp_path, ecg, monkeypatch, request, caplog
):
    (tmp_path / "my_logger.py").write_text(PLUGIN)
    device_files.write_lines(
        tmp_path / "my_logger-1.dist-info" / "METADATA", ["Name: my-logger", "Version: 1"]
    )
    entries = ["[respgraph.formats]", "a = my_logger:FAULTY", "b = my_logger:absent", "c = my_logger:FORMAT"]
    device_files.write_lines(tmp_path / "my_logger-1.dist-info" / "entry_points.txt", entries)
    monkeypatch.syspath_prepend(tmp_path)
    formats.cache_clear()
    request.addfinalizer(formats.cache_clear)
    assert_allclose(read(b"LOG1" + ecg.astype("<i2").tobytes(), "a.log").values, ecg / 1000)
    (tmp_path / "a.cal").touch()
    assert tmp_path / "a.cal" in files_of(tmp_path / "a.log")
    assert "'my_logger:absent' is left out" in caplog.text
    assert "'Faulty' is passed over" in caplog.text


def test_nameless_channels_are_told_by_their_content(read, ecg):
    belt = 500 + 300 * np.sin(TIMES * 1.5)
    assert_array_equal(read(saved(np.save, np.c_[belt, ecg]), "a.npy", fs=250).values, ecg)
    for values, offered in (
        (belt, "a smooth wave"),
        (chest(10, 50), "--accel 1,2,3"),
        (np.c_[ecg, -ecg], "--ecg"),
    ):
        with pytest.raises(UserError, match=offered):
            read(saved(np.save, values), "a.npy", fs=250)
