"""What tests/ and hil_tests/ share: the real recordings, what is slow, and no silent skips in CI."""

import importlib.util
import os
import signal
from pathlib import Path

import pytest

# These run in real time, start many processes, or need a compiler, a broker or a browser.
SLOW = (
    "app/batch/test_workers.py",
    "app/commands/test_record.py",
    "app/monitor/test_live.py",
    "app/monitor/test_playing.py",
    "app/report/test_pages.py",
    "app/training/",
    "nodes/sinks/",
    "nodes/sources/",
    "rig/",
    "test_docs.py",
    "test_package.py",
)

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# A shell starts background jobs with Ctrl-C ignored, which the tests of Ctrl-C would inherit.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("RESPGRAPH_DATA") or Path(__file__).parent.parent / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"no recordings in {folder}: set RESPGRAPH_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def scorer(data):
    """The independent scorer that comes with the recordings, as a module."""
    path = data.parent / "tools" / "score.py"
    if not path.is_file():
        pytest.skip(f"no scorer at {path}")
    spec = importlib.util.spec_from_file_location("score", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def pytest_itemcollected(item):
    name = item.path.relative_to(Path(__file__).parent).as_posix().removeprefix("tests/")
    if "data" in item.fixturenames or name.startswith(SLOW):
        item.add_marker("slow")


def fail_if_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI") == "true" and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_if_skipped_in_ci((yield))
