"""One module per `respgraph train` subcommand."""
