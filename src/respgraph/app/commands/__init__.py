"""One module per command, each with a function or group called `command`."""
