#include "accelerometer.h"

#include "i2c.h"
#include "sampler.h"

static const uint8_t ANALOG_JUMPER_PIN = 4;  // To ground: open analog pins cannot be told from a sensor.
static const uint8_t MISSES_UNTIL_LOST = 10;
static const int16_t ADXL345_STEP = COUNTS_PER_G / 256;
static const int16_t ADXL335_ZERO = 338;  // 1.65 V on a 5 V ADC
static const int16_t ADXL335_STEP = 242;  // 4.88 mV a count at 330 mV/g

static accelerometer::Kind sensor;
static uint8_t address;
static uint8_t misses;

static bool startMpu6050(uint8_t at) {
  uint8_t id;
  if (!i2c::readRegisters(at, 0x75, &id, 1)) return false;
  // Boards sold as MPU-6050 often carry a relative with the same accelerometer registers.
  if (id != 0x68 && id != 0x98 && (id < 0x70 || id > 0x73)) return false;
  address = at;
  return i2c::writeRegister(at, 0x6B, 0x01) &&  // wake, on the gyroscope's clock
         i2c::writeRegister(at, 0x1A, 0x04) &&  // 21 Hz low-pass, against aliasing at 50 Hz
         i2c::writeRegister(at, 0x1C, 0x00);    // 2 g
}

static bool startAdxl345(uint8_t at) {
  uint8_t id;
  if (!i2c::readRegisters(at, 0x00, &id, 1) || id != 0xE5) return false;
  address = at;
  return i2c::writeRegister(at, 0x2C, 0x0A) &&  // 100 Hz
         i2c::writeRegister(at, 0x31, 0x08) &&  // full resolution, 2 g
         i2c::writeRegister(at, 0x2D, 0x08);    // measure
}

void accelerometer::find() {
  if (sensor != NONE) return;
  misses = 0;
  pinMode(ANALOG_JUMPER_PIN, INPUT_PULLUP);
  if (startMpu6050(0x68) || startMpu6050(0x69)) {
    sensor = MPU6050;
  } else if (startAdxl345(0x53) || startAdxl345(0x1D)) {
    sensor = ADXL345;
  } else if (digitalRead(ANALOG_JUMPER_PIN) == LOW) {
    sensor = ADXL335;
    sampler::enableAnalogAxes();
  }
}

accelerometer::Kind accelerometer::kind() { return sensor; }

static int16_t limited(int32_t counts) { return constrain(counts, -INT16_MAX, INT16_MAX); }

static void readAnalog(int16_t xyz[3]) {
  if (sampler::analogAxis(2) == 0) return;  // The first conversions have not finished.
  for (uint8_t axis = 0; axis < 3; axis++) {
    xyz[axis] = limited((int32_t(sampler::analogAxis(axis)) - ADXL335_ZERO) * ADXL335_STEP);
  }
}

void accelerometer::read(int16_t xyz[3]) {
  if (sensor == NONE) return;
  if (sensor == ADXL335) return readAnalog(xyz);

  uint8_t raw[6];
  const bool answered = i2c::readRegisters(address, sensor == MPU6050 ? 0x3B : 0x32, raw, sizeof raw);
  // A sensor that lost power for a moment answers again, but sleeps and reads all zeros.
  if (!answered || !(raw[0] | raw[1] | raw[2] | raw[3] | raw[4] | raw[5])) {
    if (++misses == MISSES_UNTIL_LOST) sensor = NONE;
    return;
  }
  misses = 0;
  for (uint8_t axis = 0; axis < 3; axis++) {
    const uint8_t first = raw[2 * axis], second = raw[2 * axis + 1];
    xyz[axis] = limited(sensor == MPU6050 ? int16_t(word(first, second))
                                          : int32_t(int16_t(word(second, first))) * ADXL345_STEP);
  }
}
