"""`respgraph monitor`."""

from respgraph.app import options


def command(
    words: options.GraphAndInputs = None,  # type: ignore[assignment]
    fs: options.Fs = None,
    ecg: options.Ecg = None,
    accel: options.Accel = None,
    settings: options.Settings = None,
    start: options.Start = 0.0,
    duration: options.Duration = None,
    plugins: options.Plugins = None,
    force: options.Force = False,
) -> None:
    """Watch a graph run in a window, look inside it, and change its parameters.

    Without INPUT it takes the one board that is plugged in, or asks.

    Example: respgraph monitor sim
    """
    from respgraph.app.monitor.application import watch
    from respgraph.app.monitor.setup import Setup

    watch(Setup.of(words, settings, plugins, force, fs=fs, ecg=ecg, accel=accel), start, duration)
