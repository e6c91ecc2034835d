"""Lists the packages, also in a clone without symbolic links, as is usual on Windows.

There `nodes`, `graphs` and `rig` in src/respgraph are small text files, so the real folders are mapped.
"""

from pathlib import Path

from setuptools import find_packages, setup

unlinked = [name for name in ("graphs", "nodes", "rig") if not Path("src/respgraph", name).is_dir()]
mapped = find_packages(include=[pattern for name in unlinked for pattern in (name, f"{name}.*")])

setup(
    package_dir={"": "src"} | {f"respgraph.{name}": name for name in unlinked},
    packages=[*find_packages("src"), *(f"respgraph.{package}" for package in mapped)],
)
