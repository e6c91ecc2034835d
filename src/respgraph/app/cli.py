"""The `respgraph` command. It imports next to nothing itself, so that Ctrl-C is quiet from the start."""

import sys


def main(arguments: list[str] | None = None) -> None:
    try:
        from respgraph.app.dispatch import dispatch

        dispatch(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        sys.exit(130)
