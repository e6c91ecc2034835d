"""`respgraph ports`."""

from typing import Annotated

import typer

from respgraph.io.link.boards import list_boards

Row = tuple[str, str, str]


def command(
    every: Annotated[
        bool, typer.Option("--all", help="Also list ports that do not look like a board.")
    ] = False,
    scan: Annotated[
        bool, typer.Option("--scan", help="Also scan Bluetooth for Polar H10 straps, for a few seconds.")
    ] = False,
) -> None:
    """List the serial ports that look like a board, and the chest straps nearby if asked.

    The first column is what `run`, `record` and `monitor` take as their INPUT.

    Example: respgraph ports --all
    """
    boards = list_boards()
    rows = [
        (f"serial:{board.port}", board.serial_number or "-", board.description)
        for board in boards
        if board.likely or every
    ]
    if not (rows or scan):
        others = f" --all lists {len(boards)} other ports." if boards else ""
        typer.echo(
            f"No board was found. Plug it in with a cable that carries data.{others} --scan lists straps.",
            err=True,
        )
    try:
        rows += _straps() if scan else []
    finally:  # a computer without Bluetooth still has its boards
        _print(rows)


def _straps() -> list[Row]:
    import asyncio

    from respgraph.io.link import strap

    found = asyncio.run(strap.scan())
    if not found:
        typer.echo(f"No strap was found. {strap.NOT_FOUND}", err=True)
    return [(f"polar:{one.id}", one.id, f"{one.name} at {one.device.address}") for one in found]


def _print(rows: list[Row]) -> None:
    rows = [("input", "serial number", "description"), *rows] if rows else []
    widths = [max((len(row[column]) for row in rows), default=0) for column in range(2)]
    for name, serial_number, description in rows:
        typer.echo(f"{name:<{widths[0]}}  {serial_number:<{widths[1]}}  {description}".rstrip())
