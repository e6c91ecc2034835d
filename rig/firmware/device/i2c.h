// An I2C master at 100 kHz that cannot hang. Wire's timeouts need the core's timer, which sampling stops.
#pragma once
#include <Arduino.h>

namespace i2c {
void begin();
// After a timeout every transfer fails at once, until this frees the bus and allows another try.
void retry();
bool write(uint8_t address, const uint8_t *bytes, uint8_t count);
bool writeRegister(uint8_t address, uint8_t reg, uint8_t value);
bool readRegisters(uint8_t address, uint8_t first, uint8_t *bytes, uint8_t count);
// Timeouts and broken transfers since boot. An address that nobody answers is not an error.
uint16_t errors();
}
