"""The sampling rates at which beats can be found."""

from respgraph import UserError

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 30.0, 50_000.0


def check_ecg_rate(rate: float) -> None:
    if not LOWEST_RATE_HZ <= rate <= HIGHEST_RATE_HZ:
        raise UserError(
            f"The ECG is sampled at {rate:g} Hz, but finding beats needs {LOWEST_RATE_HZ:g} to "
            f"{HIGHEST_RATE_HZ:g} Hz, and works best from 100 Hz. If that rate is wrong, give the right one "
            "with --fs."
        )
