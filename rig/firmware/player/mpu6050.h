// Stands in for an MPU-6050 at address 0x68. Like the real one it starts asleep and obeys its range register.
#pragma once
#include <Arduino.h>

namespace mpu6050 {
void begin();
// In counts of 1/16384 g.
void setReading(const int16_t xyz[3]);
// An absent sensor does not answer, and comes back asleep. A stuck one holds SDA low.
void setFaults(bool absent, bool stuck);
}
