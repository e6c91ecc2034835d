"""What recording programs say of their own tables: rates, names, units and dates."""

import gzip
import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from respgraph import UserError
from respgraph.io.files.detect import open_recording
from respgraph.io.tracks import TIME_OF_DAY, ReadOptions

START = datetime(2024, 3, 11, 9, 41, 7, 250_000)


def belt(count, rate=250):
    return np.round(2 + np.sin(np.arange(count) / rate * 1.4), 4)


@pytest.fixture
def opened(tmp_path):
    def open_lines(lines, name="log.txt"):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return open_recording([tmp_path / name], ReadOptions())

    return open_lines


def opensignals(rows, *sensors_of_devices):
    devices = {
        f"00:0{place}": {
            "position": place,
            "sensor": sensors,
            "column": ["nSeq", "I1", *(f"A{i + 1}" for i in range(len(sensors)))],
            "sampling rate": 250,
            "date": "2024-3-11",
            "time": "9:41:7.25",
        }
        for place, sensors in reversed(list(enumerate(sensors_of_devices)))
    }
    return ["# OpenSignals Text File Format", f"# {json.dumps(devices)}", "# EndOfHeader", *rows]


def test_opensignals_names_each_input_by_its_sensor(read, opened, counts):
    lines = opensignals([f"{i % 16}\t0\t{i % 7}\t{v}\t" for i, v in enumerate(counts(10))], ["EDA", "ECGBIT"])
    found = read(lines)
    assert (found.ecg.channels, found.rate, found.gaps) == (("ECGBIT (A2)",), 250, [])
    assert_array_equal(found.values, counts(10))
    assert read(lines, ecg="a1").ecg.channels == ("EDA (A1)",)
    assert opened(lines).started == START


def test_opensignals_with_two_devices_and_a_lost_packet_across_the_counters_wrap(read, counts):
    rows = [f"{i % 16}\t0\t{i % 7}\t{i % 16}\t0\t{v}\t" for i, v in enumerate(counts(10))]
    found = read(opensignals(rows[:1005] + rows[1009:], ["PZT"], ["ECG"]))
    assert found.resp.channels == ("PZT (A1)",)
    assert_array_equal(found.values[1009:], counts(10)[1009:])


@pytest.mark.parametrize(
    ("labels", "line"), [("ECG", "{v}.0"), ("EDA\tECG", "{i}\t{v}"), ("EDA ECG", "{i} {v}")]
)
def test_biosppy(read, counts, labels, line):
    head = [
        "# Simple Text Format",
        "# Sampling Rate (Hz):= 250.00",
        "# Resolution:= 12",
        f"# Labels:= {labels}",
    ]
    found = read([*head, *(line.format(i=i % 7, v=v) for i, v in enumerate(counts(10)))])
    assert (found.ecg.channels, found.rate) == (("ECG",), 250)
    assert_array_equal(found.values, counts(10))


def test_labchart(read, counts):
    head = [
        "Interval=\t0.004 s",
        "ChannelTitle=\tBreath\tEKG",
        "UnitName=\tV\tV",
        "Range=\t10.000 V\t2.000 V",
    ]
    found = read([*head, *(f"{i / 250}\t{i % 7}\t{v / 1000}" for i, v in enumerate(counts(10)))])
    assert (found.ecg.channels, found.ecg.unit, found.resp.channels) == (("EKG",), "mV", ("Breath",))
    assert_allclose(found.values, counts(10))


@pytest.mark.parametrize("between", ["\t", ","])
@pytest.mark.parametrize("count", ["2500", "2500 samples"])
@pytest.mark.parametrize(("clock", "per_s"), [("sec", 1), ("min", 1 / 60), ("milliSec", 1000), ("", 0)])
def test_acqknowledge(read, counts, between, count, clock, per_s):
    head = ["a.acq", "4 msec/sample", "2 channels", "RSP100C", "Volts", "ECG (.5 - 35 Hz)", "mV"]
    rows = [(clock, "CH1", "CH40"), ("", count, count)]
    rows += [
        (f"{i / 250 * per_s:.3g}", *cells) for i, cells in enumerate(zip(belt(2500), counts(10), strict=True))
    ]
    found = read([*head, *(between.join(map(str, row[not clock :])) + between for row in rows)])
    assert (found.ecg.channels, found.ecg.unit, found.rate) == (("ECG (.5 - 35 Hz) (CH40)",), "mV", 250)
    assert_array_equal(found.values, counts(10))
    assert_array_equal(found.resp.data[:, 0], belt(2500))


@pytest.mark.parametrize(
    ("rate", "lead", "unit", "decimal"),
    [
        ("Sample Rate,512 hertz", "Lead,Lead I", "Unit,µV", "."),
        ("Messrate,512 Hertz", "Ableitung,Ableitung I", "Einheit,µV", ","),
        ('Fréquence,"512,0\u202fhertz"', "Dérivation,Dérivation I", "Unité,µV", ","),
        ("Frecuencia,512 hercios", "Derivación,Derivación I", "Unidad,µV", ","),
        ("Частота,512 герц", "Отведение,Отведение I", "Единица,мкВ", ","),
        ("サンプルレート,512ヘルツ", "誘導,第I誘導", "単位,µV", "."),
        ("Näytteenottotaajuus,512 hertsiä", "Kytkentä,Kytkentä I", "Yksikkö,µV", ","),
    ],
)
def test_apple_watch_in_any_language(read, opened, counts, rate, lead, unit, decimal):
    microvolts = np.round((counts(6, 512) - 400) * 3.3 + np.random.default_rng(0).normal(size=3072), 3)
    head = [
        "a,Kim",
        'b,"02.02.1980"',
        "c,2024-03-11 09:41:07 +0100",
        "d,",
        "e,1.90",
        'f,"Watch6,1"',
        rate,
        "",
    ]
    lines = [*head, lead, unit, "", *(str(v).replace(".", decimal) for v in microvolts)]
    found = read(lines)
    assert (found.rate, found.ecg.unit, found.ecg.channels) == (512, "mV", (lead.partition(",")[2],))
    assert_allclose(found.values, microvolts / 1000)
    split_by_a_spreadsheet = [line.replace(".", ",").replace(",", ";", 1) for line in lines]
    assert_allclose(read(split_by_a_spreadsheet).values, microvolts / 1000, atol=0.001)
    assert opened(lines).started == datetime(2024, 3, 11, 9, 41, 7, tzinfo=timezone(timedelta(hours=1)))


def test_a_watch_recording_just_too_short_says_how_long_it_is(command, tmp_path, counts):
    lines = ["Name,Kim", "Sample Rate,512 hertz", "Lead,Lead I", "Unit,µV", *counts(30, 512)[:12_749]]
    (tmp_path / "ecg.csv").write_text("\n".join(map(str, lines)), encoding="utf-8")
    assert "24.9 s is too short" in command("run", "default", tmp_path / "ecg.csv").err


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("Abtastrate: 250,5 Hz", 250.5),
        ("Sample rate: 1,000 Hz", 1000),
        ("# sampling interval = 2 ms", 500),
        ("采样率: 200", 200),
    ],
)
def test_other_ways_to_state_a_rate(read, counts, line, rate):
    assert read([line, "ECG", *counts(10)]).rate == rate


def test_a_filters_frequency_is_no_sampling_rate(read, counts):
    with pytest.raises(UserError, match="rate is unknown"):
        read(["Lowpass,150 Hz", "Notch,50 Hz", *counts(10)])


@pytest.fixture
def bids(tmp_path, counts):
    def save(sidecar="sub-01/func/sub-01_task-rest_physio.json", cardiac=None, **fields):
        table = tmp_path / "sub-01/func/sub-01_task-rest_physio.tsv.gz"
        table.parent.mkdir(parents=True, exist_ok=True)
        rows = zip(belt(2500), counts(10) if cardiac is None else cardiac, strict=True)
        table.write_bytes(gzip.compress("".join(f"{a}\t{b}\t0\n" for a, b in rows).encode()))
        stated = {
            "SamplingFrequency": 250,
            "StartTime": -4.2,
            "Columns": ["respiratory", "cardiac", "trigger"],
        }
        (tmp_path / sidecar).write_text(json.dumps(stated | {"cardiac": {"Units": "uV"}} | fields))
        return table

    return save


@pytest.mark.parametrize("sidecar", ["sub-01/func/sub-01_task-rest_physio.json", "task-rest_physio.json"])
def test_bids_with_its_sidecar_beside_it_or_above(read_path, bids, counts, sidecar):
    found = read_path(bids(sidecar))
    assert (found.rate, found.ecg.channels, found.resp.channels) == (250, ("cardiac",), ("respiratory",))
    assert_allclose(found.values, counts(10) / 1000)


def test_a_cardiac_column_that_is_a_pulse_wave_is_no_ecg(read_path, bids):
    phase = 2 * np.pi * 1.2 * np.arange(2500) / 250
    with pytest.raises(UserError, match="no channel looks like an ECG"):
        read_path(bids(cardiac=np.sin(phase) + 0.4 * np.sin(2 * phase)))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"SamplingFrequency": 0}, "physio.json is damaged"),
        ({"SamplingFrequency": [1]}, "physio.json is damaged"),
        ({"Columns": [[]]}, "physio.json is damaged"),
        ({"Columns": ["cardiac"]}, "3 columns, but its JSON file names 1"),
        ({"Notes": "x" * 2**20}, "limit of 1 MiB"),
    ],
)
def test_a_faulty_sidecar_is_named(read_path, bids, fields, message):
    with pytest.raises(UserError, match=message):
        read_path(bids(**fields))


@pytest.mark.parametrize(
    ("width", "between", "end"), [(26, " ,", " ,"), (8, " ", ""), (100, "\t", ""), (10, ";", ";")]
)
def test_one_ecg_wrapped_over_rows(read, counts, width, between, end):
    values = counts(10)[:2497]
    lines = [between.join(map(str, values[i : i + width])) + end for i in range(0, len(values), width)]
    assert_array_equal(read(lines, fs=250).values, values)


def test_similar_leads_side_by_side_are_not_one_wrapped_ecg(read, counts):
    lines = [",".join(str(v + lead % 2) for lead in range(6)) for v in counts(10) + np.arange(2500) % 3]
    noisy = [f"{line},{v + i % 5}" for i, (line, v) in enumerate(zip(lines, counts(10) // 2, strict=True))]
    assert len(read(lines, fs=250).values) == 2500
    with pytest.raises(UserError, match="which column"):
        read(noisy, fs=250)


def test_polar_sensor_logger_gives_both_of_its_clocks(read, opened, counts):
    def rows(cells, rate):
        for i, cell in enumerate(cells):
            phone = (START + timedelta(seconds=i / rate)).isoformat(timespec="milliseconds")
            yield f"{phone};{599616412087310544 + round(i * 1e9 / rate)};{cell}"

    head = "Phone timestamp;sensor timestamp [ns];"
    ecg = [
        f"{head}timestamp [ms];ecg [uV]",
        *rows([f"{i / 0.13:.3f};{v}" for i, v in enumerate(counts(10, 130))], 130),
    ]
    accel = [f"{head}X [mg];Y [mg];Z [mg]", *rows([f"1003;{i % 9};102" for i in range(250)], 25)]
    assert_allclose(read(ecg).values, counts(10, 130) / 1000)
    for lines, port, rate in ((ecg, "ecg", 130), (accel, "accel", 25)):
        recording = opened(lines)
        assert ({p: t.rate for p, t in recording.tracks.items()}, recording.started) == ({port: rate}, START)
        expected = {TIME_OF_DAY: 34_867.25, "sensor timestamp [ns]": 599_616_412.087311}
        assert recording.clocks == pytest.approx(expected, abs=1e-5)
    for unit in ("dps", "G"):
        with pytest.raises(UserError, match="no channel looks like"):
            opened([accel[0].replace("mg", unit), *accel[1:]])


def test_a_zephyr_accelerometer_is_in_counts_around_2048(opened):
    stamps = (f"{START + timedelta(seconds=i / 100):%d/%m/%Y %H:%M:%S.%f}"[:-3] for i in range(900))
    lines = ["Time,Vertical,Lateral,Sagittal", *(f"{stamp},1965,2048,2048" for stamp in stamps)]
    recording = opened(lines, "2024_03_11-09_41_07_Accel.csv")
    track = recording.tracks["accel"]
    assert (track.names, track.rate, recording.warnings) == (("Lateral", "Vertical", "Sagittal"), 100, [])
    assert_allclose(next(track.blocks).values[0], [0, -1, 0])
    assert recording.started == START
    without_a_hint = opened(lines)
    assert (without_a_hint.started, without_a_hint.clocks) == (None, {TIME_OF_DAY: 34_867.25})


def test_stamps_since_1970_date_the_recording(opened, counts):
    lines = [f"{1_710_150_067_250 + 4 * i},{v}" for i, v in enumerate(counts(10))]
    assert opened(lines).started == START.replace(tzinfo=UTC)
    assert opened([f"{4 * i},{v}" for i, v in enumerate(counts(10))]).started is None


@pytest.mark.parametrize(
    "form", ["%Y-%m-%dT%H:%M:%S.%f", "%d/%m/%Y,%H:%M:%S.%f", "%m/%d/%y %H:%M:%S.%f", "%d %b %Y %H:%M:%S.%f"]
)
@pytest.mark.parametrize("bulk", [False, True])
def test_a_jump_of_whole_days_is_a_pause_that_takes_no_memory(opened, counts, monkeypatch, form, bulk):
    if bulk:
        monkeypatch.setattr("respgraph.io.text.table.PANDAS_FROM_CHARACTERS", 0)
        monkeypatch.setattr("respgraph.io.text.table._BULK_CHARACTERS", 0)
        monkeypatch.setattr("respgraph.io.text.parser.FILE_LINES_TO_PREVIEW", 2000)
        monkeypatch.setattr("respgraph.io.files.detect.PIECE_BYTES", 5000)
    moments = (START + timedelta(13 * (i >= 2200), i / 250) for i in range(2500))
    recording = opened([f"{moment:{form}},{v}" for moment, v in zip(moments, counts(10), strict=True)])
    blocks = list(recording.tracks["ecg"].blocks)
    assert sum(len(block.values) for block in blocks if block.is_gap) == 13 * 86_400 * 250
    assert_array_equal(np.concatenate([b.values[:, 0] for b in blocks if not b.is_gap]), counts(10))


@pytest.mark.parametrize("line", ["{v}", "{i},{v}", "{ms},{v}"])
def test_a_rate_past_the_limit_names_it(command, tmp_path, counts, line):
    (tmp_path / "log").write_text(
        "\n".join(line.format(i=i, ms=4 * i, v=v) for i, v in enumerate(counts(10)))
    )
    result = command("info", tmp_path / "log", "--fs", 20_001)
    assert (result.status, "20000" in result.err) == (2, True)
