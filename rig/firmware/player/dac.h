// A 12-bit DAC on a bus of its own, since the hardware I2C port is busy being an accelerometer.
#pragma once
#include <Arduino.h>

namespace dac {
enum Kind : uint8_t { MCP4921, MCP4725 };
const uint16_t MIDDLE = 2048;

void begin(Kind kind, uint8_t i2cAddress);
// False if an MCP4725 did not acknowledge. An MCP4921 cannot answer.
bool write(uint16_t code);
}
