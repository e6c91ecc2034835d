// Timer-driven sampling of the ECG, the lead-off pins and an analog accelerometer.
#pragma once
#include <Arduino.h>

const uint8_t ECG_RATE_HZ = 250;
const uint8_t SAMPLES_PER_READING = 5;  // The accelerometer is read at 50 Hz.
const uint8_t SAMPLES_PER_FRAME = 10;

// A sample is one word: the ADC count and these flags.
const uint16_t LEAD_OFF_PLUS = 0x8000;
const uint16_t LEAD_OFF_MINUS = 0x4000;
const uint16_t ECG_COUNT_MASK = 0x3FFF;

namespace sampler {
// Takes over Timer 1 and the ADC, and stops Timers 0 and 2: millis(), delay() and analogWrite() do not work.
void begin();
// Forgets the queued samples, so that the next one is sample 0.
void restart();
uint16_t backlog();
uint16_t take();
// If the queue overflowed, skips whole frames' worth of samples and says how many.
uint16_t dropOverrun();
// Sampling periods since begin(), modulo 256.
uint8_t ticks();
// Enables interrupts and sleeps until the next one.
void idle();
// Also converts A1, A2 and A3 from now on.
void enableAnalogAxes();
uint16_t analogAxis(uint8_t axis);
}
