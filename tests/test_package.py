"""The wheel holds the whole product, and starting up is light."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LINKED = ["nodes", "rig", "graphs"]


def build(kind, folder):
    code = f"from setuptools.build_meta import build_{kind} as build; print(build('dist'))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, check=True, capture_output=True, text=True
    )
    return folder / "dist" / done.stdout.split()[-1]


@pytest.fixture(params=["links", "no links"])
def clone(request, tmp_path):
    """A copy of the source, and the files that must be installed."""
    ignored = shutil.ignore_patterns("__pycache__", "*.egg-info", "secrets.h")
    for folder in ("src", *LINKED):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=ignored, symlinks=True)
    for name in LINKED:
        (tmp_path / "src" / "respgraph" / name).unlink()
    expected = {
        "respgraph/" + path.relative_to(tmp_path).as_posix().removeprefix("src/respgraph/")
        for path in tmp_path.rglob("*")
        if path.is_file()
    }
    for name in LINKED:
        link = tmp_path / "src" / "respgraph" / name
        make = link.symlink_to if request.param == "links" else link.write_text  # as core.symlinks=false does
        make(f"../../{name}")
    (tmp_path / "rig" / "firmware" / "device" / "secrets.h").write_text("// must stay out")
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    return tmp_path, expected


@pytest.mark.parametrize("through_sdist", [False, True])
def test_the_wheel_holds_every_file_but_the_users_secrets(clone, through_sdist):
    folder, expected = clone
    if through_sdist:
        with tarfile.open(build("sdist", folder)) as sdist:
            assert not [name for name in sdist.getnames() if name.endswith("/secrets.h")]
            sdist.extractall(folder / "unpacked", filter="data")
        [folder] = (folder / "unpacked").iterdir()
    with zipfile.ZipFile(build("wheel", folder)) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("respgraph/")} == expected


def test_python_in_the_clones_root_finds_the_installed_package(clone):
    folder, _ = clone
    with zipfile.ZipFile(build("wheel", folder)) as wheel:
        wheel.extractall(installed := folder / "site")
    code = "import respgraph.nodes, respgraph.rig; print(respgraph.nodes.__file__)"
    environment = os.environ | {"PYTHONPATH": str(installed)}
    found = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment, text=True)
    assert Path(found.strip()).is_relative_to(installed)


def test_every_public_name_loads_but_only_when_used():
    code = (
        "import sys, respgraph.app.dispatch; assert 'numpy' not in sys.modules;"
        "from respgraph import *; assert callable(run) and Pipeline and SampleJoin and Source"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_starting_up_imports_nothing_heavy():
    code = (
        "import sys; from respgraph.app import dispatch, commands;"
        "from respgraph.engine.registry import node_types;"
        "dispatch.command_group(commands, ''); node_types(); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    heavy = {"scipy", "pandas", "wfdb", "matplotlib", "PySide6", "dask", "paho", "sklearn", "pytest"}
    assert heavy.isdisjoint(loaded)
