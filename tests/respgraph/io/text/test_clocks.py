"""The rate and gaps that stamps imply. Each value is its own true time in ms, so a misplaced one shows."""

import numpy as np
import pytest

from respgraph import UserError

ZERO = 100_000


def table(stamps, true_s, form="{:.3f}", head="time,ecg"):
    return [head, *(f"{form.format(s)},{ZERO + 1000 * t:.2f}" for s, t in zip(stamps, true_s, strict=True))]


def errors_ms(found):
    return found.values - ZERO - 1000 * found.ecg.times


def seen_by_host(true_s, every_s, seed=0):
    """When a computer that reads its port now and then gets each line."""
    reads = np.cumsum(
        np.random.default_rng(seed).uniform(0.5, 1.5, int(2 * true_s[-1] / every_s) + 9) * every_s
    )
    return reads[np.searchsorted(reads, true_s + 0.001)]


@pytest.mark.parametrize("rate", [50, 125, 192.3, 250, 360, 500, 976.5625, 1000, 2000])
@pytest.mark.parametrize("form", ["{:.6f}", "{:.3f}", "{:.2f}"])
def test_rounded_stamps_give_the_true_rate_and_every_sample(read, rate, form):
    true = np.arange(int(12 * rate)) / rate
    found = read(table(true, true, form))
    assert found.rate == pytest.approx(rate, rel=1e-3 if form == "{:.2f}" else 1e-4)
    np.testing.assert_allclose(found.values, ZERO + 1000 * true, atol=0.006)


@pytest.mark.parametrize("head", ["millis,ecg", ""])
def test_a_one_millisecond_loop_runs_at_976_hz(read, head):
    true = np.arange(20_000) * 1024e-6
    found = read(table(np.floor(true * 1000), true, "{:.0f}", head), ecg="2")
    assert (found.rate, len(found.values), found.gaps) == (976.5625, 20_000, [])


def test_steps_of_one_are_milliseconds_only_when_told(read):
    true = np.arange(3000) / 1000
    with pytest.raises(UserError, match=r"only counts the samples.*--fs.*time_unit=ms"):
        read(table(true * 1000, true, "{:.0f}"))
    assert read(table(true * 1000, true, "{:.0f}"), time_unit="ms").rate == 1000
    assert read(table(true * 1000, true, "{:.0f}", "time_ms,ecg")).rate == 1000


@pytest.mark.parametrize("every_s", [0.004, 0.016, 0.05, 0.5])
@pytest.mark.parametrize("spread", [0, 2e-5])
def test_bunched_host_stamps_move_no_sample(read, every_s, spread):
    true = np.arange(250 * 70) / 250
    stamps = seen_by_host(true, every_s)
    stamps += spread * (np.arange(len(true)) - np.searchsorted(stamps, stamps))
    found = read(table(stamps, true, "{:.6f}"))
    assert (found.rate, found.warnings) == (250, "")
    np.testing.assert_allclose(found.values, ZERO + 1000 * true, atol=0.006)


def test_a_host_that_stalls_and_catches_up_leaves_no_gap(read):
    true = np.arange(250 * 30) / 250
    found = read(table(np.where((true > 10) & (true < 12), 12, seen_by_host(true, 0.016)), true))
    assert (found.rate, found.gaps, len(found.values)) == (250, [], len(true))


def test_lines_that_had_piled_up_do_not_raise_the_rate(read):
    true = np.arange(250 * 40) / 250
    found = read(table(np.maximum(seen_by_host(true, 0.016), 2.8 + true / 15), true))
    assert (found.rate, len(found.values)) == (250, len(true))


def test_a_short_log_whose_start_had_piled_up_says_that_its_rate_is_in_doubt(read):
    true = np.arange(15_000) / 1000
    found = read(table(np.maximum(true, 2.8 + true / 15), true))
    assert "in doubt" in found.warnings
    assert "--fs 1000 is right" in found.warnings


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.parametrize(("start", "length"), [(1, 0.5), (10, 3), (20, 900), (75, 2)])
def test_a_real_pause_is_a_gap(read, host, start, length):
    true = np.arange(125 * 80) / 125
    true[true >= start] += length
    found = read(table(seen_by_host(true, 0.016) if host else true, true))
    assert found.rate == 125
    assert found.gaps == [(start, pytest.approx(start + length, abs=0.02), "not recorded")]
    assert np.nanmax(np.abs(errors_ms(found))) <= 17


@pytest.mark.parametrize("clock", ["ms", "index"])
def test_lost_lines_do_not_shorten_time(read, clock):
    kept = np.flatnonzero(np.random.default_rng(1).random(5000) > 0.05)
    kept -= kept[0]
    stamps, rate = (4 * kept, None) if clock == "ms" else (kept, 250)
    found = read(table(stamps, kept / 250, "{}", f"{clock},ecg"), fs=rate)
    assert (found.rate, found.gaps) == (250, [])
    assert found.repairs["samples filled in"] == kept[-1] + 1 - len(kept)
    assert np.abs(errors_ms(found)).max() < 0.01


def test_an_index_with_lost_lines_is_not_taken_for_milliseconds(read):
    kept = np.flatnonzero(np.random.default_rng(1).random(5000) > 0.05)
    with pytest.raises(UserError, match="only counts the samples"):
        read(table(kept, kept / 250, "{}", ""), ecg="2")


@pytest.mark.parametrize(("size", "per_s", "first"), [(2**32, 1e6, 2**32 - 5e6), (2**16, 1e3, 60_000)])
def test_a_counter_that_wraps(read, size, per_s, first):
    true = np.arange(125 * 80) / 125
    found = read(table(np.rint(first + true * per_s) % size, true, "{:.0f}"))
    assert (found.rate, found.gaps, found.warnings, len(found.values)) == (125, [], "", len(true))


def test_a_board_that_restarts_leaves_a_gap_and_a_warning(read):
    true = np.arange(5000) / 250
    found = read(table(np.where(true < 8, true + 71, true - 8) * 1000, true, "{:.0f}"))
    assert (found.rate, found.gaps) == (250, [(8, 10, "not recorded")])
    assert "starts again" in found.warnings


def test_a_rate_that_changes_is_followed(read):
    true = np.concatenate([np.arange(0, 70, 1 / 192), np.arange(70, 130, 1 / 240)])
    found = read(table(seen_by_host(true, 0.016), true))
    settled = errors_ms(found)[found.ecg.times > 80]
    assert (found.rate, found.gaps) == (192, [])
    assert np.ptp(settled) < 40
    assert np.abs(settled).max() < 500


def test_lead_off_lines_that_a_full_port_sends_faster_do_not_raise_the_rate(read):
    true = np.concatenate([np.arange(0, 20, 1 / 320), np.arange(20, 90, 1 / 192)])
    lines = table(seen_by_host(true, 0.03), true)
    found = read(
        [line if t >= 20 else line.split(",")[0] + ",!" for line, t in zip(lines[1:], true, strict=True)],
        ecg="2",
    )
    assert (found.rate, found.warnings) == (192, "")
    assert found.gaps == [(0, pytest.approx(20, abs=1.5), "lead off")]
    assert np.abs(errors_ms(found)[found.ecg.times > 24]).max() < 200


def test_a_slow_crystal_is_followed(read):
    true = np.arange(0, 600, 1 / 49.98)
    found = read(table(seen_by_host(true, 0.05), true))
    assert found.gaps == []
    assert np.abs(errors_ms(found)).max() < 130  # counting alone would end 240 ms out


def test_an_uneven_device_clock_is_resampled(read):
    true = np.cumsum(np.random.default_rng(2).uniform(0.003, 0.009, 4000))
    true -= true[0]
    found = read(table(true * 1e6, true, "{:.0f}", "micros,ecg"))
    assert found.rate == pytest.approx(166.7, rel=0.03)
    assert np.abs(errors_ms(found)).max() < 0.01


def test_stamps_on_some_rows_only(read):
    lines = [f"{i / 250 if i % 10 == 0 else ''},{500 + i % 7}" for i in range(3000)]
    found = read(["time,ecg", *lines])
    assert (found.rate, len(found.values)) == (250, 3000)


def test_fs_that_contradicts_the_stamps_is_used_with_a_warning(read):
    true = np.arange(3000) / 194
    found = read(table(true, true), fs=360)
    assert (found.rate, len(found.values)) == (360, 3000)
    assert "--fs 360 contradicts the stamps in 'time', in s, which give 194 Hz" in found.warnings
    assert read(table(true, true), fs=195).warnings == ""


@pytest.mark.parametrize(
    ("stamps", "head", "message"),
    [
        (np.arange(3000) * 4.0, "Time (s),ecg", "0.25 Hz.*time_unit"),
        (np.arange(3000) * 0.2, "time,ecg", "5 Hz"),
        (np.full(3000, 17.0), "time,ecg", "too few or too coarse"),
        (np.arange(3000)[::-1] / 250, "time,ecg", "backwards"),
        (np.arange(3000) / 250 + 4e6 * (np.arange(3000) > 2000), "time,ecg", "limit of 14 days"),
    ],
)
def test_stamps_that_make_no_sense_are_refused(read, stamps, head, message):
    lines = table(stamps, np.arange(3000) / 250, head=head)
    with pytest.raises(UserError, match=message):
        read(lines)
    assert len(read(lines, time="none", fs=250).values) == 3000


def test_fs_stands_in_for_stamps_that_a_spreadsheet_cut_to_minutes(read):
    lines = [f"1/13/2023 19:{58 + (i + 9000) // 15_000},{500 + i % 7}" for i in range(12_000)]
    with pytest.raises(UserError, match=r"too coarse.*--fs"):
        read(lines)
    assert len(read(lines, fs=250).values) == 12_000


@pytest.mark.parametrize("host", [False, True])
def test_cutting_after_the_first_minute_changes_no_earlier_sample(read, host):
    true = np.arange(0, 200, 1 / 103.7) ** 1.002
    true[true > 90] += 4
    lines = table(seen_by_host(true, 0.03) if host else true, true)
    whole = read(lines)
    for rows in (7000, 9500, 15_000):
        cut = read(lines[:rows])
        assert cut.rate == whole.rate
        np.testing.assert_array_equal(cut.values[:-10], whole.values[: len(cut.values) - 10])
