"""The blocks in which the player takes a stimulus."""

import numpy as np

DAC_RATE_HZ = 500
BLOCK_RATE_HZ = 50
CODES_PER_BLOCK = DAC_RATE_HZ // BLOCK_RATE_HZ
DAC_MIDDLE = 2048
COUNTS_PER_G = 16384

FAULT_FLAGS = {"lead_off": 1, "lead_off_ra": 2, "reset": 4, "sensor_absent": 8, "bus_stuck": 16}
LAST_FLAG = 128
BLOCK = np.dtype([("flags", "u1"), ("accel", "<i2", 3), ("codes", "<u2", CODES_PER_BLOCK)])
