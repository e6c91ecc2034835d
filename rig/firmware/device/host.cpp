#include "host.h"

#include <avr/eeprom.h>
#include <util/crc16.h>

#include "accelerometer.h"
#include "display.h"
#include "i2c.h"
#include "sampler.h"

static const uint8_t FIRMWARE_REVISION = 1;
static const uint8_t SYNC_FIRST = 0xA5, SYNC_SECOND = 0x5A, PROTOCOL_VERSION = 1;
enum FrameKind : uint8_t { GREETING = 0x01, SAMPLES = 0x02, STATUS = 0x03, ASK_GREETING = 0x10, SHOW = 0x11 };

// An AD8232 on 3.3 V with a gain of 1100, read against 5 V.
static const uint16_t ECG_ZERO_COUNT = 338, ECG_TOP_COUNT = 675;
static const uint32_t ECG_NV_PER_COUNT = 4439;

// The AVR is little-endian and pads nothing, so these structures are the payloads.
struct GreetingPayload {
  uint16_t boot, ecgRate, accelRate, ecgZero, ecgTop;
  uint32_t nanovoltsPerCount;
  uint16_t countsPerG;
  uint8_t sensor, flags, revision;
};
struct SamplesPayload {
  uint16_t boot;
  uint32_t index;
  uint8_t count;
  uint16_t ecg[SAMPLES_PER_FRAME];
  int16_t accel[SAMPLES_PER_FRAME / SAMPLES_PER_READING][3];
};
struct StatusPayload {
  uint16_t boot;
  uint32_t index;
  uint16_t rate, heartRate;
  uint8_t state;
  uint16_t i2cErrors, dropped;
};

static SamplesPayload frame;
static const int16_t *latestReading = frame.accel[0];
static uint16_t droppedSamples;
static bool textMode;

static void send(FrameKind kind, const void *payload, uint8_t length) {
  if (textMode) return;
  const uint8_t header[] = {SYNC_FIRST, SYNC_SECOND, PROTOCOL_VERSION, kind, length};
  const uint8_t *bytes = static_cast<const uint8_t *>(payload);
  uint16_t crc = 0xFFFF;
  for (uint8_t i = 2; i < sizeof header; i++) crc = _crc_xmodem_update(crc, header[i]);
  for (uint8_t i = 0; i < length; i++) crc = _crc_xmodem_update(crc, bytes[i]);
  Serial.write(header, sizeof header);
  Serial.write(bytes, length);
  Serial.write(lowByte(crc));
  Serial.write(highByte(crc));
}

static char *appendField(char *end, PGM_P label, int16_t value) {
  strcpy_P(end, label);
  itoa(value, end + strlen(end), 10);
  return end + strlen(end);
}

// At most 36 characters, which is 78 % of the line's capacity.
static void sendLine(uint16_t word) {
  char line[40] = "!";
  char *end = line + 1;
  if (!(word & (LEAD_OFF_PLUS | LEAD_OFF_MINUS))) {
    end = appendField(line, PSTR("ecg:"), word);
    if (latestReading[0] != ACCEL_MISSING) {
      end = appendField(end, PSTR(",ax:"), latestReading[0] * 1000L >> 14);
      end = appendField(end, PSTR(",ay:"), latestReading[1] * 1000L >> 14);
      end = appendField(end, PSTR(",az:"), latestReading[2] * 1000L >> 14);
    }
  }
  *end++ = '\n';
  Serial.write(line, end - line);
}

void host::begin(bool startInTextMode) {
  uint16_t *const bootCell = reinterpret_cast<uint16_t *>(E2END - 1);
  frame.boot = eeprom_read_word(bootCell) + 1;
  eeprom_update_word(bootCell, frame.boot);
  textMode = startInTextMode;
  Serial.begin(115200);
}

void host::addReading(const int16_t xyz[3]) {
  int16_t *slot = frame.accel[frame.count / SAMPLES_PER_READING];
  memcpy(slot, xyz, sizeof frame.accel[0]);
  latestReading = slot;
}

void host::addSample(uint16_t word) {
  if (textMode) sendLine(word);
  frame.ecg[frame.count++] = word;
  if (frame.count < SAMPLES_PER_FRAME) return;
  send(SAMPLES, &frame, sizeof frame);
  frame.index += SAMPLES_PER_FRAME;
  frame.count = 0;
}

void host::skipSamples(uint16_t count) {
  const uint32_t lost = uint32_t(count) + frame.count;
  droppedSamples = min(droppedSamples + lost, UINT16_MAX);
  frame.index += lost;
  frame.count = 0;
}

void host::sendGreeting() {
  const GreetingPayload greeting = {
      frame.boot,       ECG_RATE_HZ,  ECG_RATE_HZ / SAMPLES_PER_READING, ECG_ZERO_COUNT,     ECG_TOP_COUNT,
      ECG_NV_PER_COUNT, COUNTS_PER_G, accelerometer::kind(),             display::present(), FIRMWARE_REVISION};
  send(GREETING, &greeting, sizeof greeting);
}

void host::sendStatus(const RsaEstimate &estimate) {
  const StatusPayload status = {frame.boot,     frame.index + frame.count, estimate.rate_tenths,
                                estimate.heart_rate_tenths, estimate.state, i2c::errors(), droppedSamples};
  send(STATUS, &status, sizeof status);
}

static void obey(uint8_t kind, const uint8_t *payload, uint8_t length) {
  if (kind == ASK_GREETING) {
    textMode = false;
    host::sendGreeting();
  } else if (kind == SHOW && length >= 4) {
    display::showFromHost(word(payload[1], payload[0]), word(payload[3], payload[2]), payload + 4, length - 4);
  }
}

// Commands are rare and short, so rather than track a state that damage could derail,
// look whether the latest bytes end one.
static void receive(uint8_t value) {
  static uint8_t recent[7 + 4 + LCD_COLUMNS];
  const uint8_t *const end = recent + sizeof recent;
  memmove(recent, recent + 1, sizeof recent - 1);
  recent[sizeof recent - 1] = value;

  if ((value == '\n' || value == '\r') && !memcmp_P(end - 5, PSTR("text"), 4)) {
    // A status that happens to end in "text" comes before its CRC, inside a frame.
    if (!memchr(recent, SYNC_FIRST, sizeof recent)) textMode = true;
  }
  for (const uint8_t *start = recent; start + 7 <= end; start++) {
    if (start[0] != SYNC_FIRST || start[1] != SYNC_SECOND || start[2] != PROTOCOL_VERSION) continue;
    if (start[4] != end - start - 7) continue;
    uint16_t crc = 0xFFFF;
    for (const uint8_t *at = start + 2; at < end - 2; at++) crc = _crc_xmodem_update(crc, *at);
    if (crc != word(end[-1], end[-2])) continue;
    obey(start[3], start + 5, start[4]);
    memset(recent, 0, sizeof recent);
    return;
  }
}

void host::listen() {
  // Bounded, so that a flood of bytes cannot starve the sample queue.
  for (uint8_t budget = 16; budget && Serial.available(); budget--) receive(Serial.read());
}
