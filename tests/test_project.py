import ast
import doctest
import importlib
import shutil
import subprocess
import sys
import zipfile

import pytest
from jig import ROOT

MAY_IMPORT = {
    "runtime": {"runtime"},
    "blocks": {"runtime", "blocks"},
    "flowgraphs": set(),
    "tools": {"runtime", "blocks", "tools"},
}
FILES = sorted(
    path.relative_to(ROOT)
    for folder in MAY_IMPORT
    for path in (ROOT / folder).rglob("*")
    if path.is_file() and "__pycache__" not in path.parts
)
MODULES = [path for path in FILES if path.suffix == ".py"]


def test_imports_are_relative_and_run_one_way():
    for path in MODULES:
        for node in ast.walk(ast.parse((ROOT / path).read_text())):
            if isinstance(node, ast.Import):
                assert not any(name.name.startswith("loopwave") for name in node.names), path
            elif isinstance(node, ast.ImportFrom) and node.level:
                target = [*path.parts[: -node.level], *(node.module or "").split(".")]
                assert target[0] in MAY_IMPORT[path.parts[0]], f"{path}:{node.lineno}"
            elif isinstance(node, ast.ImportFrom):
                assert not node.module.startswith("loopwave"), path


@pytest.mark.parametrize("path", [p for p in MODULES if ">>> " in (ROOT / p).read_text()], ids=str)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(["loopwave", *path.with_suffix("").parts]))
    failed, attempted = doctest.testmod(module)
    assert attempted > 0 == failed


def test_the_wheel_holds_every_module_and_data_file(tmp_path):
    for folder in MAY_IMPORT:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__py*"))
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    command = [sys.executable, "-P", "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {f"loopwave/{path}" for path in FILES}
