#include "i2c.h"

#include <util/delay.h>
#include <util/twi.h>

#include "sampler.h"

static const uint8_t TIMEOUT_TICKS = 2;  // 4 to 8 ms
static const uint8_t SDA_BIT = _BV(4), SCL_BIT = _BV(5);

static bool stuck;
static uint16_t errorCount;

// Only wakes the processor. TWINT stays set, which holds the bus until the next step.
ISR(TWI_vect) { TWCR = _BV(TWEN); }

static void giveUp() {
  TWCR = 0;
  stuck = true;
  if (errorCount < UINT16_MAX) errorCount++;
}

static bool step(uint8_t action, uint8_t expected) {
  if (stuck) return false;
  const uint8_t began = sampler::ticks();
  TWCR = _BV(TWINT) | _BV(TWEN) | _BV(TWIE) | action;
  bool done;
  do {
    noInterrupts();
    done = TWCR & _BV(TWINT);
    if (!done) sampler::idle();
    interrupts();
  } while (!done && uint8_t(sampler::ticks() - began) < TIMEOUT_TICKS);

  if (done && TW_STATUS == expected) return true;
  if (!done || (TW_STATUS != TW_MT_SLA_NACK && TW_STATUS != TW_MR_SLA_NACK)) giveUp();
  return false;
}

static bool send(uint8_t value, uint8_t expected) {
  TWDR = value;
  return step(0, expected);
}

static bool startWriting(uint8_t address) {
  return step(_BV(TWSTA), TW_START) && send(address << 1 | TW_WRITE, TW_MT_SLA_ACK);
}

static void stop() {
  if (stuck) return;
  const uint8_t began = sampler::ticks();
  TWCR = _BV(TWINT) | _BV(TWEN) | _BV(TWSTO);
  while (TWCR & _BV(TWSTO)) {
    if (uint8_t(sampler::ticks() - began) >= TIMEOUT_TICKS) return giveUp();
  }
}

static void pulseLow(uint8_t line) {
  PORTC &= ~line;
  DDRC |= line;
  _delay_us(5);
  DDRC &= ~line;
  PORTC |= line;
  _delay_us(5);
}

void i2c::begin() {
  PORTC |= SDA_BIT | SCL_BIT;
  TWSR = 0;
  TWBR = (F_CPU / 100000 - 16) / 2;
  stuck = true;  // A reset may have left a slave in the middle of a byte.
}

void i2c::retry() {
  if (!stuck) return;
  // Nine clocks let such a slave finish its byte; the pulse on SDA is a start and a stop.
  for (uint8_t clock = 0; clock < 9; clock++) pulseLow(SCL_BIT);
  pulseLow(SDA_BIT);
  stuck = false;
}

bool i2c::write(uint8_t address, const uint8_t *bytes, uint8_t count) {
  bool ok = startWriting(address);
  for (uint8_t i = 0; ok && i < count; i++) ok = send(bytes[i], TW_MT_DATA_ACK);
  stop();
  return ok;
}

bool i2c::writeRegister(uint8_t address, uint8_t reg, uint8_t value) {
  const uint8_t bytes[] = {reg, value};
  return write(address, bytes, sizeof bytes);
}

bool i2c::readRegisters(uint8_t address, uint8_t first, uint8_t *bytes, uint8_t count) {
  bool ok = startWriting(address) && send(first, TW_MT_DATA_ACK) && step(_BV(TWSTA), TW_REP_START) &&
            send(address << 1 | TW_READ, TW_MR_SLA_ACK);
  for (uint8_t i = 0; ok && i < count; i++) {
    ok = i + 1 < count ? step(_BV(TWEA), TW_MR_DATA_ACK) : step(0, TW_MR_DATA_NACK);
    bytes[i] = TWDR;
  }
  stop();
  return ok;
}

uint16_t i2c::errors() { return errorCount; }
