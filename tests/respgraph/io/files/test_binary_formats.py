"""EDF, WFDB, WAV and xlsx files written by other libraries, whole and damaged."""

import gzip
import tracemalloc
from datetime import datetime, timedelta

import edfio
import numpy as np
import openpyxl
import pytest
import soundfile
import wfdb

from respgraph import UserError
from respgraph.io.files.parts import files_of
from respgraph.nodes.sources.file import FileSource


def edf_signal(values, rate, label, unit=""):
    return edfio.EdfSignal(np.asarray(values, float), rate, label=label, physical_dimension=unit)


@pytest.fixture
def edf(counts):
    """Ten one-second records of an ECG in µV, an EEG and an accelerometer in mg."""
    sway = np.sin(np.arange(250))
    signals = [edf_signal(sway, 25, "EEG Fpz", "uV"), edf_signal(counts(10), 250, "ECG", "uV")]
    signals += [
        edf_signal(sway + mg, 25, f"Acc {axis}", "mg") for axis, mg in zip("ZXY", (990, 0, 99), strict=True)
    ]
    return edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "cough")]).to_bytes()


def patched(content, offset, text, width=8):
    return content[:offset] + text.encode().ljust(width) + content[offset + width :]


@pytest.mark.parametrize(("name", "pack"), [("a.EDF", bytes), ("a.rec", bytes), ("a.edf.gz", gzip.compress)])
def test_edf_channels_are_found_and_converted(read, edf, counts, name, pack):
    found = read(pack(edf), name)
    assert (found.rate, found.ecg.unit, found.ecg.channels, found.warnings) == (250, "mV", ("ECG",), "")
    np.testing.assert_allclose(found.values, counts(10) / 1000, atol=1e-5)
    assert (found.accel.rate, found.accel.channels) == (25, ("Acc X", "Acc Y", "Acc Z"))
    np.testing.assert_allclose(found.accel.data[0], [0, 0.099, 0.99], atol=1e-4)


def test_bdf_keeps_24_bits_and_the_sign(read):
    values = np.linspace(-1, 1, 512)
    content = edfio.Bdf([edfio.BdfSignal(values, 256, label="EKG", physical_dimension="mV")]).to_bytes()
    np.testing.assert_allclose(read(content, "a.bdf").values, values, atol=1e-6)


def test_a_cut_edf_gives_its_whole_records_with_a_warning(read, edf):
    record = (len(edf) - 256 * 7) // 10
    found = read(edf[: -3 * record - 5], "a.edf")
    assert "promises 10 s but the file holds 6 s" in found.warnings
    np.testing.assert_array_equal(found.values, read(edf, "a.edf").values[:1500])


@pytest.mark.parametrize(("records", "warned"), [("-1", False), ("4", True), ("99999999", True)])
def test_an_edf_is_read_to_its_end_whatever_the_header_counts(read, edf, records, warned):
    found = read(patched(edf, 236, records), "a.edf")
    assert (len(found.values), bool(found.warnings)) == (2500, warned)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda edf: edf[:700], "ends inside its EDF header"),
        (lambda edf: edf[: 256 * 7 + 9], "before its first whole data record"),
        (lambda edf: patched(edf, 244, "0"), "record duration is '0'"),
        (lambda edf: patched(edf, 244, "0.00001"), "passes the limit"),
        (lambda edf: patched(edf, 252, "9999", 4), "limit is 512"),
        (lambda edf: patched(edf, 252, "5", 4), "damaged"),
        (lambda edf: patched(edf, 256 + 6 * 128 + 8, "-32768"), "'ECG' an empty range"),
        (
            lambda edf: edf.replace(b"ECG ", b"EMG ").replace(b"Acc", b"EOG"),
            "no channel looks like an ECG.*2 'EMG'",
        ),
    ],
)
def test_a_damaged_edf_is_refused_with_the_cause(read, edf, damage, message):
    with pytest.raises(UserError, match=message):
        read(damage(edf), "a.edf")


def test_a_discontinuous_edf_has_gaps(read, edf):
    content = edf.replace(b"EDF+C", b"EDF+D").replace(b"+9\x14\x14\0\0", b"+13\x14\x14\0")
    found = read(content, "a.edf")
    assert found.gaps == [(9, 13, "not recorded")]
    assert found.accel.progress.gaps == ((9, 13, "not recorded"),)
    np.testing.assert_array_equal(found.values[-250:], read(edf, "a.edf").values[-250:])


def test_fs_overrides_a_header_with_a_warning(read, edf):
    found = read(edf, "a.edf", fs=200)
    assert (found.rate, found.accel.rate) == (200, 20)
    assert "contradicts the header, which says 250 Hz" in found.warnings


@pytest.mark.parametrize("name", ["a.edf", "a.csv"])
def test_memory_does_not_grow_with_length(tmp_path, edf, name):
    def peak(repeats):
        header, records = patched(edf, 236, "-1")[: 256 * 7], edf[256 * 7 :]
        text = b"512,0.98,0.10,0.20\n" * 500
        (tmp_path / name).write_bytes(
            header + records * repeats if "edf" in name else b"ecg,x,y,z\n" + text * repeats
        )
        source = FileSource(path=str(tmp_path / name), fs=250)
        ticks = source.ticks(source.open())
        next(ticks)
        tracemalloc.start()
        for _ in ticks:
            pass
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    assert peak(4800) < 1.2 * peak(1800)  # both are several chunks long


@pytest.fixture
def record(tmp_path, counts):
    def write(name="rec", leads=("V5", "II"), fmt="16"):
        digital = np.column_stack([counts(10) + 100 * i for i in range(len(leads))])
        each = len(leads)
        wfdb.wrsamp(
            name, 250, ["mV"] * each, list(leads), d_signal=digital, fmt=[fmt] * each,
            adc_gain=[200] * each, baseline=[0] * each, write_dir=str(tmp_path),
        )  # fmt: skip
        return tmp_path / f"{name}.hea"

    return write


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
@pytest.mark.parametrize("suffix", [".hea", ".dat", ""])
def test_wfdb_by_any_of_its_names(read_path, record, counts, fmt, suffix, monkeypatch):
    monkeypatch.setattr("respgraph.io.files.physionet.READ_SAMPLES", 1554)
    found = read_path(record(fmt=fmt).with_suffix(suffix))
    assert (found.rate, found.ecg.unit, found.ecg.channels) == (250, "mV", ("II", "V5"))
    np.testing.assert_allclose(found.ecg.data[:, 1], counts(10) / 200)


def test_mit_bih_leads_keep_their_order(read_path, record):
    assert read_path(record(leads=("V5", "MLII"))).ecg.channels == ("V5", "MLII")


@pytest.mark.parametrize("fmt", ["16", "212"])
def test_a_signal_file_shorter_than_its_header_says(read_path, record, counts, fmt):
    signals = record(fmt=fmt).with_suffix(".dat")
    signals.write_bytes(signals.read_bytes()[: signals.stat().st_size * 6 // 10 + 1])
    found = read_path(signals)
    assert "promises 10 s but rec.dat holds 6 s" in found.warnings
    np.testing.assert_allclose(found.ecg.data[:, 1], counts(10)[:1500] / 200)


def test_wfdb_without_a_stated_length(read_path, record):
    header = record()
    header.write_text(header.read_text().replace(" 2500", "", 1))
    assert len(read_path(header).values) == 2500


def test_wfdb_segments_may_pause_or_lack_a_lead(read_path, record, tmp_path, counts):
    record("one"), record("two", leads=("II",))
    (tmp_path / "layout.hea").write_text(
        "layout 2 250 0\n~ 16 200/mV 16 0 0 0 0 V5\n~ 16 200/mV 16 0 0 0 0 II\n"
    )
    (tmp_path / "all.hea").write_text("all/4 2 250 5500\nlayout 0\none 2500\n~ 500\ntwo 2500\n")
    found = read_path(tmp_path / "all.hea")
    assert found.gaps == [(10, 12, "not recorded")]
    np.testing.assert_allclose(found.values[3000:], counts(10) / 200)
    assert np.isnan(found.ecg.data[2500:, 1]).all()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda header: header.with_suffix(".dat").unlink(), r"rec\.dat is missing"),
        (lambda header: header.with_suffix(".dat").write_bytes(b""), "holds no samples"),
        (lambda header: header.write_text(""), "header is damaged"),
        (lambda header: header.write_text("rec 3 250 2500\nrec.dat 16\n"), "promises 3 signals"),
        (lambda header: header.write_text(header.read_text().replace(".dat 16", ".dat 17")), "damaged"),
    ],
)
def test_a_damaged_wfdb_record_is_refused_with_the_cause(read_path, record, damage, message):
    damage(header := record())
    with pytest.raises(UserError, match=message):
        read_path(header)


@pytest.mark.parametrize(
    ("old", "new", "scale"),
    [
        (" 250 2500", " 2.5e2 2500", 1),
        (" 250 2500", " 2.5E+02/1000(0) 2500", 1),
        (" 250 2500", " 250 0", 1),
        ("/mV", "/µV", 1e-3),
        ("/mV", "/μV", 1e-3),
        ("/mV", "/\udcb5V", 1e-3),
        (" 200(0)/", " 2E2(0)/", 1),
        ("rec.dat", "réc.dat", 1),
        ("rec 2", "\ufeffrec 2", 1),
    ],
    ids=ascii,
)
def test_wfdb_headers_that_its_library_misreads(read_path, record, counts, old, new, scale):
    header = record()
    header.with_name("réc.dat").write_bytes(header.with_suffix(".dat").read_bytes())
    text = header.read_text().replace("200.0", "200")
    assert old in text
    header.write_bytes(text.replace(old, new).encode(errors="surrogateescape"))
    found = read_path(header)
    assert (found.rate, found.ecg.unit, found.warnings) == (250, "mV", "")
    np.testing.assert_allclose(found.ecg.data[:, 1], counts(10) / 200 * scale)


@pytest.mark.parametrize(("name", "encoding"), [("rec.hea", "utf-16"), ("REC.HEA", "ascii")])
def test_a_wfdb_header_as_windows_saves_it(read_path, record, counts, name, encoding):
    (header := record()).with_name(name).write_text(header.read_text(), encoding, newline="\r\n")
    np.testing.assert_allclose(read_path(header.with_name(name)).ecg.data[:, 1], counts(10) / 200)
    assert header.with_suffix(".dat") in files_of(header.with_name(name))


@pytest.mark.parametrize("order", ["one 2500\n~ {}", "~ {}\none 2500", "one 2500\nnull {}\none 2500"])
def test_a_null_segment_anywhere_is_held_to_the_limit(read_path, record, tmp_path, order):
    record("one")
    (tmp_path / "null.hea").write_text(
        "null 2 250 99999999999\n~ 0 200 16 0 0 0 0 V5\n~ 0 200 16 0 0 0 0 II\n"
    )
    (header := tmp_path / "all.hea").write_text(f"all/2 2 250\n{order.format(10**11)}\n")
    with pytest.raises(UserError, match="limit of 14 days"):
        read_path(header)
    header.write_text(f"all/2 2 250\n{order.format(250 * 70)}\n")
    assert "a hole of 70 s" in read_path(header).warnings


def test_a_wfdb_header_cannot_name_a_file_elsewhere(read_path, record):
    (header := record()).write_text(header.read_text().replace("rec.dat", "../rec.dat"))
    with pytest.raises(UserError, match="outside its own folder"):
        read_path(header)


def test_there_is_a_gap_only_where_no_lead_has_data(read_path, record, counts):
    signals = record(leads=("II", "V5")).with_suffix(".dat")
    digital = np.fromfile(signals, "<i2").reshape(-1, 2)
    digital[:1000, 0] = digital[750:1250, 1] = -32768
    digital.tofile(signals)
    found = read_path(signals)
    assert found.gaps == [(3, 4, "missing samples")]
    np.testing.assert_allclose(found.ecg.data[:750, 1], (counts(10)[:750] + 100) / 200)


def test_leads_of_another_rate_or_unit_are_delivered_too(read):
    wave = [np.sin(2 * np.pi * np.arange(4 * rate) / rate) for rate in (250, 125, 500)]
    signals = [edf_signal(0 * wave[0], 250, "ECG II", "mV"), edf_signal(1000 * wave[1], 125, "ECG I", "uV")]
    ecg = read(edfio.Edf([*signals, edf_signal(wave[2], 500, "ECG V5", "mV")]).to_bytes(), "a.edf").ecg
    assert (ecg.channels, ecg.rate, len(ecg)) == (("ECG II", "ECG I", "ECG V5"), 250, 1000)
    np.testing.assert_allclose(ecg.data[:-1], np.outer(wave[0], [0, 1, 1])[:-1], atol=1e-3)


def test_an_annotation_signal_may_have_no_samples(read, counts):
    content = edfio.Edf([edf_signal(counts(10), 250, "ECG")], annotations=[]).to_bytes()
    records = np.frombuffer(content[768:], np.uint8).reshape(10, -1)[:, :500]
    found = read(patched(content[:768], 256 + 2 * 216 + 8, "0") + records.tobytes(), "a.edf")
    np.testing.assert_allclose(found.values, counts(10), atol=0.01)


def test_the_start_and_the_marks_of_edf_and_wfdb(read, read_path, edf, record):
    start = datetime(2031, 3, 4, 5, 6, 7, 250_000)
    dated = edfio.Edf(
        [edf_signal(np.arange(500), 250, "ECG")],
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[edfio.EdfAnnotation(1.5, 0.2, "tösse")],
    )
    found = read(dated.to_bytes(), "a.edf").recording
    assert (found.started, found.marks) == (start, [(1.5, "tösse")])
    anonymous = read(edf, "a.edf").recording
    assert (anonymous.started, anonymous.marks) == (None, [(1, "cough")])
    (header := record()).write_text(header.read_text().replace(" 2500", " 2500 5:06:07.25 04/03/2031", 1))
    assert read_path(header).recording.started == start


def test_a_rate_past_the_limit_names_it(read, edf):
    with pytest.raises(UserError, match="20001 Hz passes the limit of 20000 Hz"):
        read(edf, "a.edf", fs=20_001)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32"])
def test_wav_at_an_ecg_rate_is_counts(read_path, tmp_path, counts, subtype):
    soundfile.write(tmp_path / "a.wav", counts(10) / 32768, 250, subtype)
    found = read_path(tmp_path / "a.wav")
    assert found.rate == 250
    np.testing.assert_allclose(found.values, counts(10), atol=0.01)


def test_wav_at_an_audio_rate_is_averaged_down(read_path, tmp_path):
    tone = 0.5 * np.sin(2 * np.pi * 5 * np.arange(3 * 44_100) / 44_100)
    soundfile.write(path := tmp_path / "a.wav", np.column_stack([0 * tone, tone]), 44_100)
    found = read_path(path)
    assert (found.ecg.channels, found.rate) == (("channel 2",), 44_100 / 44)
    np.testing.assert_allclose(found.values / 32768, 0.5 * np.sin(2 * np.pi * 5 * found.ecg.times), atol=0.01)
    path.write_bytes(path.read_bytes()[:300_000])
    assert "cut short" in read_path(path).warnings
    soundfile.write(path, np.column_stack([-tone, tone]), 44_100)
    with pytest.raises(UserError, match="--ecg"):
        read_path(path)


@pytest.mark.parametrize(
    "row",
    [
        lambda i, v: [datetime(2023, 1, 13, 23, 59, 58) + timedelta(milliseconds=4 * i), v],
        lambda i, v: [i / 250, v, None, "cough" if i == 7 else None],
        lambda i, v: [f"{4 * i},{v}"],
        lambda i, v: [f"12:00:{i / 250:06.3f} -> {v}"],
    ],
)
def test_xlsx_after_a_cover_sheet(read_path, tmp_path, counts, row):
    book = openpyxl.Workbook()
    book.active.append(["Subject", 4])
    sheet = book.create_sheet()
    sheet.append(["Trial one"])
    for i, value in enumerate(counts(10)[:1000].tolist()):
        sheet.append(row(i, value))
    book.save(path := tmp_path / "a.xlsx")
    found = read_path(path)
    assert found.rate == 250
    np.testing.assert_array_equal(found.values, counts(10)[:1000])
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(UserError, match="workbook is damaged"):
        read_path(path)


def test_a_missing_file_or_a_folder(read_path, tmp_path):
    (tmp_path / "night.csv").touch()
    with pytest.raises(UserError, match=r"no such file. Did you mean 'night.csv'"):
        read_path(tmp_path / "nigth.csv")
    with pytest.raises(UserError, match="none of the files can be used"):
        read_path(tmp_path)


@pytest.mark.parametrize("kind", ["edf", "hea", "wav"])
def test_any_damage_to_a_header_ends_in_samples_or_a_clear_error(tmp_path, edf, record, counts, kind):
    path = record() if kind == "hea" else tmp_path / f"a.{kind}"
    if kind == "wav":
        soundfile.write(path, counts(10) / 1024, 250)
    whole = edf if kind == "edf" else path.read_bytes()
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(60):
        damaged = np.frombuffer(whole, np.uint8).copy()
        places = random.integers(
            0, {"edf": 256 * 7, "hea": len(whole), "wav": 44}[kind], 12 if kind == "edf" else 2
        )
        damaged[places] = random.choice(list(b"0919 -.xe/\0\xff"), len(places))
        path.write_bytes(damaged.tobytes())
        try:
            outcomes.add(any(len(chunk) for chunk in next(FileSource(path=str(path)).read()).values()))
        except UserError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
