/* Breathing rate from respiratory sinus arrhythmia, in portable C99 with no allocation.
 *
 * After Ananna et al., "Respiratory Rate Estimation and Monitoring from ECG Signal using IoT": band-pass the
 * ECG, find the R peaks, interpolate the RR intervals at 4 Hz with a cubic spline, count that curve's peaks in
 * 5 s windows, and add up the last 12 windows.
 *
 * Departures from the paper:
 * - The spline is a local one (Catmull-Rom) that runs on across windows, so they need no 1 s overlap.
 * - A peak must stand out by a quarter of the recent swing, and by 4 ms, or jitter would count as breaths.
 * - An interval 30 % off the running mean is left out, as an ectopic, missed or false beat.
 * - There is no estimate until a whole minute has been counted, nor when the beats are not credible, nor when
 *   a third of the breaths differ in length from the one before by a factor of 1.5.
 */
#ifndef RSA_COUNTER_H
#define RSA_COUNTER_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RSA_RATE_HZ 250
#define RSA_WINDOWS 12
#define RSA_NONE 0xFFFFu

typedef enum { RSA_OK, RSA_WARMING_UP, RSA_LEAD_OFF, RSA_NO_HEARTBEAT, RSA_NOISE, RSA_NO_PEAK } RsaState;

typedef struct {
  uint16_t rate_tenths;       /* 0.1 breaths/min, or RSA_NONE */
  uint16_t heart_rate_tenths; /* 0.1 beats/min, or RSA_NONE */
  uint8_t state;              /* an RsaState */
} RsaEstimate;

typedef struct {
  int16_t before, height, after;
  uint32_t time;
} RsaExtreme;

typedef struct {
  uint8_t breaths, odd_breaths, beats, odd_beats;
} RsaWindow;

/* Times are in sixteenths of a sample, and only their differences are used, so they may wrap. */
typedef struct {
  uint32_t now;
  uint8_t lead_off_hold, settled;

  int16_t raw[4], sums[8], smooth[16], band[2];
  uint8_t slot;

  RsaExtreme up, down;
  int16_t level, up_level, down_level;
  int32_t background; /* 256 times the band-pass's mean size */
  uint8_t search_left, rest_left, downward;
  uint16_t samples_since_beat;

  uint32_t last_beat, knot_time[4], grid_time;
  float knot_ms[4], mean_ms, odd_share;
  uint8_t beats_seen, knots;

  float turn_ms, extreme_ms, swing_ms;
  uint8_t rising, tracking, steps_in_breath, steps_in_last_breath;

  RsaWindow open, windows[RSA_WINDOWS];
  uint8_t windows_done;
  uint16_t samples_in_window;
} RsaCounter;

void rsa_reset(RsaCounter *counter);
/* Takes the next 10-bit ADC count, at RSA_RATE_HZ and about 4.4 microvolts a count. */
void rsa_push(RsaCounter *counter, int16_t count, bool lead_off);
RsaEstimate rsa_estimate(const RsaCounter *counter);

#ifdef __cplusplus
}
#endif
#endif
