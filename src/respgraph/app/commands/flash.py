"""`respgraph flash`."""

from pathlib import Path
from typing import Annotated

import typer

from respgraph import UserError
from respgraph.app.commands.rig import reporting_rig_faults
from respgraph.app.options import Force


def command(
    port: Annotated[
        str | None,
        typer.Argument(metavar="[PORT]", help="The board's port; not needed if there is only one."),
    ] = None,
    board: Annotated[
        str, typer.Option(metavar="NAME", help="One of uno, nano, nano-old-bootloader and mega.")
    ] = "uno",
    player: Annotated[bool, typer.Option("--player", help="Load the rig's player instead.")] = False,
    text: Annotated[bool, typer.Option("--text", help="Start in text mode, for the Serial Plotter.")] = False,
    paper_counter: Annotated[
        bool, typer.Option("--paper-counter", help="Estimate on the board by the method of Ananna et al.")
    ] = False,
    build_only: Annotated[
        bool, typer.Option("--build-only", help="Compile, and say where the sketch and the .hex are.")
    ] = False,
    save_sketch: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Only copy the sketch there, for the Arduino IDE and any board."),
    ] = None,
    force: Force = False,
) -> None:
    """Build the device's firmware and upload it to an Arduino, replacing its sketch.

    Example: respgraph flash --board nano
    """
    from respgraph.io.link.boards import only_board
    from respgraph.rig.benches import build
    from respgraph.rig.benches.lock import locked
    from respgraph.rig.benches.upload import upload

    switched_on = [
        name for name, on in {"START_IN_TEXT_MODE": text, "PAPER_COUNTER": paper_counter}.items() if on
    ]
    if player and switched_on:
        raise UserError("The player has no text mode and no estimate. Leave out --text and --paper-counter.")
    if port and (build_only or save_sketch):
        raise UserError(
            f"--{'build-only' if build_only else 'save-sketch'} uploads nothing. Leave out the port."
        )
    if build_only and save_sketch:
        raise UserError("--save-sketch compiles nothing. Leave out --build-only.")
    sketch = build.PLAYER_SKETCH if player else build.DEVICE_SKETCH
    if save_sketch:
        typer.echo(
            f"Open this in the Arduino IDE: {build.save_sketch(sketch, save_sketch, switched_on, force)}"
        )
        return
    if build.board_named(board).mcu != build.BOARDS["uno"].mcu and player:
        raise UserError("The player runs only on an Uno or a Nano.")

    target = None if build_only else (port or only_board()).removeprefix("serial:")
    typer.echo(f"Sketch:  {sketch}")
    with reporting_rig_faults():
        firmware = build.build_firmware(sketch, [f"{name}=1" for name in switched_on], board)
        typer.echo(f"Built:   {firmware.hex_file}\nSHA-256: {firmware.sha256}")
        if target:
            with locked(str(Path(target).resolve())):
                upload(firmware, target)
            typer.echo(
                f"Uploaded to {target}." + ("" if player else f" Try: respgraph monitor serial:{target}")
            )
