#include "rsa_counter.h"

#include <string.h>

#define TICKS_PER_SAMPLE 16
#define MS_PER_TICK (1000.0f / RSA_RATE_HZ / TICKS_PER_SAMPLE)
#define GRID_TICKS (RSA_RATE_HZ * TICKS_PER_SAMPLE / 4)
#define WINDOW_SAMPLES (5 * RSA_RATE_HZ)
#define SETTLING_SAMPLES 24
#define SEARCH_SAMPLES 30 /* 120 ms holds a QRS */
#define REST_SAMPLES 35
#define SMALLEST_QRS 300 /* about 0.1 mV, after the band-pass */
#define LEAST_PROMINENCE 4 /* The peaks of mere noise are under 3 times its mean size. */
#define SILENT_SAMPLES (3 * RSA_RATE_HZ)
#define SMALLEST_SWING_MS 4.0f
#define FEWEST_BREATHS 4
#define WINDOWS_WITHOUT_BREATH 4

static float larger(float a, float b) { return a > b ? a : b; }
static float distance(float a, float b) { return a > b ? a - b : b - a; }

void rsa_reset(RsaCounter *c) { memset(c, 0, sizeof *c); }

/* Sums of 4 and 5 samples cancel 60 and 50 Hz hum; a second difference over 24 ms removes wander and T waves. */
static int16_t band_pass(RsaCounter *c, int16_t count) {
  const uint8_t n = ++c->slot;
  const int16_t sum = c->sums[(n - 1) & 7] + count - c->raw[n & 3];
  const int16_t smooth = c->smooth[(n - 1) & 15] + sum - c->sums[(n - 5) & 7];
  c->raw[n & 3] = count;
  c->sums[n & 7] = sum;
  c->smooth[n & 15] = smooth;
  const int16_t middle = c->smooth[(n - 6) & 15];
  return (middle - smooth) / 2 + (middle - c->smooth[(n - 12) & 15]) / 2;
}

static void add_breath(RsaCounter *c) {
  const int16_t length = c->steps_in_breath, last = c->steps_in_last_breath;
  c->open.breaths++;
  c->open.odd_breaths += 2 * length > 3 * last || 2 * last > 3 * length;
  c->steps_in_last_breath = c->steps_in_breath;
  c->steps_in_breath = 0;
}

static void follow_curve(RsaCounter *c, float ms) {
  if (!c->tracking) c->turn_ms = c->extreme_ms = ms;
  c->tracking = 1;
  if (c->steps_in_breath < UINT8_MAX) c->steps_in_breath++;
  c->swing_ms *= 0.995f; /* so that shallower breaths are found again after deep ones */
  if (c->rising ? ms > c->extreme_ms : ms < c->extreme_ms) c->extreme_ms = ms;
  if (distance(ms, c->extreme_ms) < larger(SMALLEST_SWING_MS, c->swing_ms / 4)) return;

  if (c->rising) add_breath(c);
  c->swing_ms += (distance(c->extreme_ms, c->turn_ms) - c->swing_ms) / 4;
  c->turn_ms = c->extreme_ms;
  c->extreme_ms = ms;
  c->rising = !c->rising;
}

/* Adds an RR interval, and walks the 4 Hz grid between the middle two of the last four. */
static void add_knot(RsaCounter *c, uint32_t time, float ms) {
  uint32_t *t = c->knot_time;
  float *y = c->knot_ms;
  memmove(t, t + 1, 3 * sizeof *t);
  memmove(y, y + 1, 3 * sizeof *y);
  t[3] = time;
  y[3] = ms;
  if (c->knots < 4) {
    c->grid_time = t[1];
    if (++c->knots < 4) return;
  }
  const float span = (float)(t[2] - t[1]), rise = y[2] - y[1];
  const float slope_in = (y[2] - y[0]) * span / (float)(t[2] - t[0]);
  const float slope_out = (y[3] - y[1]) * span / (float)(t[3] - t[1]);
  const float square = 3 * rise - 2 * slope_in - slope_out, cube = slope_in + slope_out - 2 * rise;
  for (; (int32_t)(t[2] - c->grid_time) > 0; c->grid_time += GRID_TICKS) {
    const float u = (float)(c->grid_time - t[1]) / span;
    follow_curve(c, y[1] + u * (slope_in + u * (square + u * cube)));
  }
}

static void add_beat(RsaCounter *c, uint32_t time) {
  const float ms = (float)(time - c->last_beat) * MS_PER_TICK;
  c->last_beat = time;
  c->samples_since_beat = 0;
  if (c->beats_seen < UINT8_MAX) c->beats_seen++;
  if (c->beats_seen < 3) return; /* The first detection may be a T wave. */
  if (c->beats_seen == 3) c->mean_ms = ms;

  const bool odd = distance(ms, c->mean_ms) > 0.3f * c->mean_ms;
  c->mean_ms += (ms - c->mean_ms) / (c->beats_seen < 8 ? 2 : 8);
  c->odd_share += (odd - c->odd_share) / 16;
  c->open.beats++;
  c->open.odd_beats += odd;
  /* After a long run of odd beats, start the spline again rather than bridge the hole. */
  if (time - c->knot_time[3] > 2ul * SILENT_SAMPLES * TICKS_PER_SAMPLE) c->knots = 0;
  if (!odd) add_knot(c, time, ms);
}

static void note_extreme(RsaExtreme *best, int16_t before, int16_t height, int16_t after, uint32_t time) {
  if (height <= best->height || height < before || height < after) return;
  *best = (RsaExtreme){before, height, after, time};
}

static void finish_search(RsaCounter *c) {
  const int16_t height = c->up.height > c->down.height ? c->up.height : c->down.height;
  c->level += (height - c->level) / (c->beats_seen < 2 && height > c->level ? 1 : 4);
  c->up_level += (c->up.height - c->up_level) / 8;
  c->down_level += (c->down.height - c->down_level) / 8;
  /* Keep to one side of the QRS: hopping between R and S would look like arrhythmia. */
  if (c->down_level - c->down_level / 8 > c->up_level) c->downward = 1;
  if (c->up_level - c->up_level / 8 > c->down_level) c->downward = 0;
  c->rest_left = REST_SAMPLES;

  const RsaExtreme *peak = c->downward ? &c->down : &c->up;
  if (!peak->height) return;
  /* The vertex of a parabola, because the arrhythmia can be as small as one sample. */
  const int32_t bend = 2 * (int32_t)peak->height - peak->before - peak->after;
  const int32_t shift = bend ? TICKS_PER_SAMPLE / 2 * ((int32_t)peak->after - peak->before) / bend : 0;
  add_beat(c, peak->time + (uint32_t)shift);
}

static void detect(RsaCounter *c, int16_t after) {
  const int16_t before = c->band[0], height = c->band[1];
  c->band[0] = height;
  const int16_t size = after < 0 ? -after : after;
  c->band[1] = after;
  c->background += size - (c->background >> 8);
  if (c->rest_left) {
    c->rest_left--;
  } else if (c->search_left) {
    note_extreme(&c->up, before, height, after, c->now);
    note_extreme(&c->down, -before, -height, -after, c->now);
    if (!--c->search_left) finish_search(c);
  } else {
    if (size < SMALLEST_QRS || size < c->level / 2) return;
    c->up.height = c->down.height = 0;
    c->search_left = SEARCH_SAMPLES;
  }
}

static void close_window(RsaCounter *c) {
  memmove(c->windows + 1, c->windows, (RSA_WINDOWS - 1) * sizeof *c->windows);
  c->windows[0] = c->open;
  c->open = (RsaWindow){0, 0, 0, 0};
  c->samples_in_window = 0;
  if (c->windows_done < RSA_WINDOWS) c->windows_done++;
}

void rsa_push(RsaCounter *c, int16_t count, bool lead_off) {
  if (lead_off) {
    if (c->lead_off_hold < RSA_RATE_HZ) rsa_reset(c);
    c->lead_off_hold = RSA_RATE_HZ; /* The amplifier needs a moment to recover. */
    return;
  }
  if (c->lead_off_hold) {
    c->lead_off_hold--;
    return;
  }
  c->now += TICKS_PER_SAMPLE;
  const int16_t band = band_pass(c, count);
  if (c->settled < SETTLING_SAMPLES) {
    c->settled++;
    return;
  }
  detect(c, band);

  if (c->samples_since_beat < SILENT_SAMPLES) {
    /* An artefact may have raised the threshold above the beats. */
    if (++c->samples_since_beat == SILENT_SAMPLES * 3 / 4) c->level /= 2;
  } else {
    c->level = c->beats_seen = c->knots = c->tracking = c->windows_done = 0;
  }
  /* The minute starts when the curve does. */
  if (!c->tracking) {
    c->open = (RsaWindow){0, 0, 0, 0};
    c->samples_in_window = 0;
  } else if (++c->samples_in_window == WINDOW_SAMPLES) {
    close_window(c);
  }
}

static RsaState judge(const RsaCounter *c, uint16_t *breaths) {
  uint16_t beats = 0, odd_beats = 0, odd_breaths = 0, recent_breaths = 0;
  for (uint8_t i = 0; i < c->windows_done; i++) {
    *breaths += c->windows[i].breaths;
    odd_breaths += c->windows[i].odd_breaths;
    beats += c->windows[i].beats;
    odd_beats += c->windows[i].odd_beats;
    if (i < WINDOWS_WITHOUT_BREATH) recent_breaths = *breaths;
  }
  if (c->lead_off_hold) return RSA_LEAD_OFF;
  if (c->samples_since_beat >= SILENT_SAMPLES) return RSA_NO_HEARTBEAT;
  const bool stands_out = c->level / LEAST_PROMINENCE >= c->background >> 8;
  if (c->beats_seen >= 8 && (c->odd_share > 0.25f || !stands_out)) return RSA_NOISE;
  if (c->windows_done < RSA_WINDOWS) return RSA_WARMING_UP;
  if (odd_beats > beats / 8) return RSA_NOISE;
  if (3 * odd_breaths > *breaths) return RSA_NO_PEAK;
  return *breaths < FEWEST_BREATHS || !recent_breaths ? RSA_NO_PEAK : RSA_OK;
}

RsaEstimate rsa_estimate(const RsaCounter *c) {
  uint16_t breaths = 0;
  const RsaState state = judge(c, &breaths);
  const bool beating = c->beats_seen >= 8 && (state == RSA_OK || state == RSA_WARMING_UP || state == RSA_NO_PEAK);
  RsaEstimate estimate = {RSA_NONE, RSA_NONE, state};
  if (state == RSA_OK) estimate.rate_tenths = 10 * breaths;
  if (beating) estimate.heart_rate_tenths = (uint16_t)(600000.0f / c->mean_ms + 0.5f);
  return estimate;
}
