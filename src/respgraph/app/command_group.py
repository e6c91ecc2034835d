"""Making commands of the modules in a package."""

import importlib
import inspect
import pkgutil
import re
from types import ModuleType

import typer


def command_group(package: ModuleType, description: str, only: str = "") -> typer.Typer:
    """A group with the `command` of each module in a package; just `only`, if that is one of them.

    A command's docstring is its help, and ends with a paragraph "Example: respgraph ...".
    """
    group = typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    names = [module.name for module in pkgutil.iter_modules(package.__path__)]
    for name in [only] if only in names else names:
        command = getattr(importlib.import_module(f"{package.__name__}.{name}"), "command", None)
        if isinstance(command, typer.Typer):
            group.add_typer(command, name=name)
        elif command:
            group.command(name)(command)
    for member in [group, *(inner.typer_instance for inner in group.registered_groups)]:
        for info in member.registered_commands if member else ():
            text, _, example = inspect.cleandoc(info.callback.__doc__ or "").partition("\nExample: ")
            info.help, info.short_help = text, " ".join(re.split(r"(?<=\.)\s", text)[0].split())
            info.epilog = f"\b\nExample:\n  {example}" if example else None  # \b keeps it on one line
    return group
