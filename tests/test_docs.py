"""Every example in the manual runs, and the generated files and links are current."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from respgraph.app import commands
from respgraph.app.command_group import command_group
from respgraph.app.node_reference import reference
from respgraph.engine.registry import node_types
from respgraph.engine.schema import graph_schema

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The line before a block may name a file for it: "Save this as `x.py`:".
BLOCK = re.compile(r"(?:as\s`([\w.-]+)`:\n\n)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_examples_run(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for name, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        command = {"sh": ["sh", "-ec", text], "python": [sys.executable, "-c", text]}.get(language)
        if language == "json" and not name and text.startswith("{") and "nodes" in json.loads(text):
            name, command = "example.json", ["respgraph", "check", "example.json"]
        elif name:
            command = None
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
        if command:
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@each_page
def test_commands_that_need_hardware_or_data_use_real_flags(page, cli):
    for _, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        lines = re.findall(r"^(?:\$ )?respgraph ([^#|>\n]*)", text.replace("\\\n", " "), re.MULTILINE)
        for words in map(str.split, lines if language == "console" else []):
            usage = cli(*words[: 2 if words[0] in ("rig", "train") else 1], "--help")
            assert usage.status == 0, words
            assert {word for word in words if word.startswith("--")} <= set(
                re.findall(r"--[\w-]+", usage.out)
            )


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor


def test_generated_files_are_current():
    fix = "run `make generated`"
    assert (ROOT / "docs" / "reference" / "nodes.md").read_text(encoding="utf-8") == reference(
        node_types()
    ), fix
    for script, page in (("api_reference.py", "api.md"), ("status_reference.py", "statuses.md")):
        printed = subprocess.check_output([sys.executable, ROOT / "scripts" / script])
        assert (ROOT / "docs" / "reference" / page).read_bytes().splitlines() == printed.splitlines(), fix
    assert json.loads((ROOT / "graphs" / "schema.json").read_text()) == graph_schema(node_types()), fix


@each_page
def test_examples_import_only_public_names(page):
    public = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    for _, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        code = text if language in ("python", "py") else ""
        assert not re.findall(r"^import respgraph\.", code, re.MULTILINE)
        for module, names in re.findall(r"^from (respgraph\S*) import (.*)", code, re.MULTILINE):
            for name in names.split(", "):
                assert name in re.findall(r"### (\w+)", public)
                assert module == "respgraph" or f"`{module}.{name}" in public, module


def leaves(command, words=()):
    inner = getattr(command, "commands", {})
    return [leaf for name in inner for leaf in leaves(inner[name], (*words, name))] if inner else [words]


def test_the_help_of_every_command_ends_with_an_example_in_its_own_flags(cli):
    for words in leaves(typer.main.get_command(command_group(commands, ""))):
        usage, _, example = cli(*words, "--help").out.partition("Example:")
        assert f"respgraph {' '.join(words)}" in example, words
        assert set(re.findall(r" (--[\w-]+)", example)) <= set(re.findall(r"--[\w-]+", usage)), words
