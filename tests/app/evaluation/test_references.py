import edfio
import numpy as np
import pytest

from respgraph import Gap, UserError
from respgraph.app.evaluation.marks import read_beat_marks, read_breath_marks, read_rate_file
from respgraph.app.evaluation.reference import load_reference, rates_from_marks
from respgraph.app.records import Record, find_records
from respgraph.io.files.parts import files_of


def named(folder):
    return {record.name: record for record in find_records(folder)}


def differences(one, other):
    _, ours, theirs = np.intersect1d(one.times, other.times, return_indices=True)
    return np.abs(one.rate[ours] - other.rate[theirs])


def test_records_are_found_once_each_with_their_references(tmp_path):
    names = "a.edf a.csv a.ref.csv a.breaths.csv b.1.csv.gz b.1.beats.csv c_Signals.csv c_Breaths.csv"
    for name in [*names.split(), "c_Numerics.csv", "README.txt", "._a.edf", "plot.png", "night/a.EDF"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert find_records(tmp_path) == [
        Record("a", tmp_path / "a.edf", tmp_path / "a.ref.csv", tmp_path / "a.breaths.csv"),
        Record("b.1", tmp_path / "b.1.csv.gz", beats_file=tmp_path / "b.1.beats.csv"),
        Record("c", tmp_path / "c_Signals.csv", breaths_file=tmp_path / "c_Breaths.csv"),
        Record("night/a", tmp_path / "night/a.EDF"),
    ]


def test_segments_are_parts_of_a_record(data):
    (record,) = find_records(data / "formats" / "041s")
    assert set(files_of(record.path)) == set((data / "formats" / "041s").iterdir())


@pytest.mark.parametrize("folder", ["marsh", "esp32", "hexoskin"])
def test_marks_give_the_published_reference(data, folder):
    for record in find_records(data / folder):
        published, ours = load_reference(record), load_reference(record, "marks")
        assert (published.kind, ours.kind) == ("rates", "marks")
        apart = differences(ours, published)
        if folder == "hexoskin":
            # Its reference rests on two detectors, where they agree within 2/min; the marks are one's.
            assert len(apart) == len(published.times) and apart.max() < 1.011 and np.median(apart) < 0.05
        else:
            np.testing.assert_array_equal(ours.times, published.times)
            assert apart.max() < 0.011


def test_bidmc_marks_as_published_in_csv_and_wfdb(data):
    formats, bidmc = named(data / "formats"), named(data / "bidmc")
    from_csv = differences(load_reference(formats["bidmc_03"]), load_reference(bidmc["bidmc03"]))
    assert len(from_csv) == 85 and from_csv.max() < 0.006
    # Where both annotators marked the same sample, the WFDB file keeps one mark, so one misses a breath.
    from_wfdb = differences(load_reference(formats["bidmc01"]), load_reference(bidmc["bidmc01"]))
    assert len(from_wfdb) >= 75 and np.median(from_wfdb) < 0.006
    assert read_breath_marks(formats["bidmc_03"].breaths_file, 125)[0][0] == 292 / 125


def test_only_beats_count_among_wfdb_annotations(data):
    assert len(read_beat_marks(data / "mitdb" / "101.atr")) == 1865  # the database's own tally


def test_windows_without_a_sure_reference_are_left_out():
    steady = np.arange(0.5, 200, 4.0)
    times, rate = rates_from_marks([steady], 200)
    assert times.tolist() == list(range(60, 201, 5)) and set(rate) == {15}
    assert rates_from_marks([steady[steady < 100]], 200)[0][-1] == 130  # under three breaths after that
    assert not len(rates_from_marks([steady, np.arange(0.5, 200, 3.0)], 200)[0])
    assert rates_from_marks([steady, np.arange(0.5, 200, 3.75)], 200)[1] == pytest.approx(15.5)
    kept = rates_from_marks([steady], 200, [Gap(101, 104)])[0]
    assert sorted(set(times) - set(kept)) == list(range(105, 146, 5))


def test_a_real_belt_gives_nearly_the_reference_of_its_marks(data):
    for record in find_records(data / "marsh")[::5]:
        marked = load_reference(record)
        assert (differences(load_reference(record, "belt"), marked) <= 2).sum() > 0.8 * len(marked.times)


def test_a_belt_is_the_last_resort(tmp_path, write_record):
    write_record(tmp_path / "a.edf", channels=("ECG", "RESP"), breath_bpm=22)
    write_record(tmp_path / "b.edf", channels=("ECG", "RESP"), breath_bpm=22, rates=[9, "", 9])
    write_record(tmp_path / "c.edf")
    a, b, c = find_records(tmp_path)
    assert load_reference(a).kind == "belt"
    assert load_reference(a).rate == pytest.approx(np.full(9, 22), abs=0.3)
    assert load_reference(b).times.tolist() == [60, 70]
    assert load_reference(b, "belt").kind == "belt"
    assert load_reference(b, "marks") is load_reference(c) is None


@pytest.mark.parametrize("noise", [0, 1])
def test_a_belt_without_breathing_gives_no_reference(tmp_path, noise):
    values = noise * np.random.default_rng(0).normal(size=30_000)
    signals = [edfio.EdfSignal(values, 100, label=name, physical_range=(-9, 9)) for name in ("ECG", "RESP")]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert not len(load_reference(find_records(tmp_path)[0]).times)


@pytest.mark.parametrize(
    "raw",
    [
        b"\xef\xbb\xbftime_s,rate_bpm\r\n60,12.5\r\n\r\n65,\r\n",
        b"note; Rate_BPM ;time_s\nx;12,5;60\n;;65\n",
        "time_s\trate_bpm\n60\t12.5\n65\n".encode("utf-16"),
    ],
)
def test_rate_files_as_spreadsheets_save_them(tmp_path, raw):
    (tmp_path / "a.csv").write_bytes(raw)
    np.testing.assert_array_equal(read_rate_file(tmp_path / "a.csv"), [[60, 65], [12.5, np.nan]])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.ref.csv", "", "no column 'time_s'"),
        ("a.ref.csv", "time_s,rate_bpm\n60,12\n65,fast", "line 3: 'fast' is not a number"),
        ("a.ref.csv", "time_s,rate_bpm\n60,12,5", "line 2: it has more cells"),
        ("a.ref.csv", "time_s,rate_bpm\n65,12\n60,12", "time_s must rise"),
        ("a.ref.csv", "time_s,rate_bpm\n60,-1", "negative"),
        ("a.ref.csv", "time_s,rate_bpm\n60000,12\n65000,12", "after the recording's 100 s"),
        ("a.breaths.csv", "time_s\n1000\n5000\n9000", "after the recording's 100 s"),
        ("a.breath", "not annotations", "cut short"),
    ],
)
def test_a_bad_reference_names_its_file_and_fault(tmp_path, write_record, name, text, message):
    write_record(tmp_path / "a.edf")
    (tmp_path / name).write_text(text)
    with pytest.raises(UserError, match=f"{name}.*{message}"):
        load_reference(find_records(tmp_path)[0])
