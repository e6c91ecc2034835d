"""The three ways a bench test ends without passing."""


class DeviceFailure(AssertionError):
    """The device under test, or the software behind it, missed a limit."""


class RigError(RuntimeError):
    """The bench did not deliver the stimulus, so the run says nothing about the device."""


class MissingFeature(Exception):
    """The bench cannot do what the test asks."""
