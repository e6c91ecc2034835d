#include "dac.h"

#include <util/delay.h>

static const uint8_t SDA_BIT = _BV(0), SCL_BIT = _BV(1);                       // D8, D9
static const uint8_t SELECT_BIT = _BV(2), MOSI_BIT = _BV(3), SCK_BIT = _BV(5);  // D10, D11, D13
static const uint8_t UNITY_GAIN_AND_ON = 0x30;

static dac::Kind chip;
static uint8_t address;

static void sendSpi(uint8_t value) {
  SPDR = value;
  while (!(SPSR & _BV(SPIF))) {
  }
}

// Open drain: a line is pulled low as an output and left to the breakout's pull-up as an input.
static inline __attribute__((always_inline)) void setLine(uint8_t line, bool high) {
  if (high) {
    DDRB &= ~line;
  } else {
    DDRB |= line;
  }
  _delay_us(1.3);
}

static bool clockBit(bool high) {
  setLine(SDA_BIT, high);
  setLine(SCL_BIT, true);
  const bool seen = PINB & SDA_BIT;
  setLine(SCL_BIT, false);
  return seen;
}

static bool sendI2c(uint8_t value) {
  for (uint8_t mask = 0x80; mask; mask >>= 1) clockBit(value & mask);
  return !clockBit(true);
}

void dac::begin(Kind kind, uint8_t i2cAddress) {
  chip = kind;
  address = i2cAddress;
  if (kind != MCP4921) return;
  PORTB |= SELECT_BIT;
  DDRB |= SELECT_BIT | MOSI_BIT | SCK_BIT;
  SPCR = _BV(SPE) | _BV(MSTR);  // mode 0, 4 MHz
}

bool dac::write(uint16_t code) {
  const uint8_t top = highByte(code) & 0x0F;
  if (chip == MCP4921) {
    PORTB &= ~SELECT_BIT;
    sendSpi(UNITY_GAIN_AND_ON | top);
    sendSpi(lowByte(code));
    PORTB |= SELECT_BIT;
    return true;
  }
  const bool idle = PINB & SDA_BIT;  // A line that is always low would pass for an acknowledgement.
  setLine(SDA_BIT, false);
  setLine(SCL_BIT, false);
  const bool acknowledged = sendI2c(address << 1) && sendI2c(top) && sendI2c(lowByte(code));
  setLine(SDA_BIT, false);
  setLine(SCL_BIT, true);
  setLine(SDA_BIT, true);
  return idle && acknowledged;
}
