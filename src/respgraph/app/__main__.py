"""`python -m respgraph.app` is the `respgraph` command."""

from respgraph.app.cli import main

if __name__ == "__main__":
    main()
