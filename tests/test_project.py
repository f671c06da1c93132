import ast
import doctest
import graphlib
import importlib
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from collections import Counter
from pathlib import Path

import pytest
import surface
from jig import ROOT, loopwave_json

from loopwave.runtime import Block
from loopwave.runtime.parameters import schema
from loopwave.runtime.planning import registry
from loopwave.tools import catalogue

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


def imports_of(path):
    """The source files that a module imports, wherever in it that happens."""
    for node in ast.walk(ast.parse((ROOT / path).read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = Path(*path.parts[: -node.level], *(node.module or "").split("."))
            for name in node.names:
                choices = [base / f"{name.name}.py", base / name.name / "__init__.py"]
                choices += [base.with_name(f"{base.name}.py"), base / "__init__.py"]
                yield next(each for each in choices if (ROOT / each).exists())


@pytest.mark.parametrize("unit", [str, lambda path: path.parts[:2]], ids=["modules", "folders"])
def test_no_imports_run_in_a_circle(unit):
    needs = graphlib.TopologicalSorter()
    for path in MODULES:
        needs.add(unit(path), *{unit(each) for each in imports_of(path)} - {unit(path)})
    needs.prepare()  # its error names the circle


def test_no_folder_has_many_more_than_16_modules():
    sizes = Counter(path.parent for path in MODULES if path.name != "__init__.py")
    assert {str(folder) for folder in sizes if sizes[folder] > 18} <= {"blocks/kernels"}


def test_the_manual_names_every_folder_of_blocks_and_every_method_of_a_block():
    folders = {path.parts[1] for path in MODULES if path.parts[0] == "blocks" and path.parts[2:]}
    table = (ROOT / "docs/architecture.md").read_text()
    assert {name for name in folders if f"`{name}/`" not in table} == set()
    page = (ROOT / "docs/writing-blocks.md").read_text()
    assert [name for name in dir(Block) if name[0] != "_" and f"`{name}" not in page] == []


def test_the_runtimes_folders_import_one_way():
    # The public modules that describe blocks come first, and those that drive a run last.
    layers = [
        "files",
        "planning",
        "streaming",
        "scheduling",
        "supervising",
        "control",
        "flowgraph",
        "offline",
    ]
    rank = {name: index for index, name in enumerate([*layers, "__init__"], 1)}
    for path in (each for each in MODULES if each.parts[0] == "runtime"):
        own = rank.get(path.with_suffix("").parts[1], 0)
        for node in ast.walk(ast.parse((ROOT / path).read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = [*path.parts[: -node.level], *filter(None, [node.module])]
                for name in node.names:
                    target = ".".join([*base, name.name]).split(".")[1]
                    assert rank.get(target, 0) <= own, f"{path}:{node.lineno}"


def test_every_block_type_is_declared_once_and_its_line_of_usage_fits_it():
    declared = re.findall(r'type_name="(\w+)"', "".join((ROOT / p).read_text() for p in MODULES))
    assert sorted(declared) == list(registry.installed())
    for name in declared:
        (line,) = re.findall("Usage: `(.*)`", catalogue.block_help(name))
        given = tomllib.loads(line)["NAME"].keys() - {"type"}
        fields = schema(registry.load(name, ROOT)).model_fields
        assert {key for key in fields if fields[key].is_required()} <= given <= fields.keys(), name


@pytest.mark.parametrize("path", [p for p in MODULES if ">>> " in (ROOT / p).read_text()], ids=str)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(["loopwave", *path.with_suffix("").parts]))
    failed, attempted = doctest.testmod(module)
    assert attempted > 0 == failed


def test_every_public_class_has_an_example_and_the_manual_lists_every_public_name():
    manual = (ROOT / "docs/architecture.md").read_text() + (ROOT / "docs/codes.md").read_text()
    for module in (importlib.import_module(f"loopwave.{name}") for name in surface.MODULES):
        for name in module.__all__:
            assert f"`{name}`" in manual
            if isinstance(value := getattr(module, name), type):
                assert ">>> " in value.__doc__, name


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A copy of the project under git, with its wheel in `dist`."""
    folder = tmp_path_factory.mktemp("repository")
    for name in MAY_IMPORT:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__py*"))
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for command in (
        [*git, "init"],
        [*git, "add", "."],
        [*git, "commit", "--no-gpg-sign", "--no-verify", "--message=copy"],
        [sys.executable, "-P", "-m", "build", "--wheel", "--no-isolation"],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


def test_the_wheel_holds_every_module_and_data_file(repository):
    with zipfile.ZipFile(next(repository.glob("dist/*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {f"loopwave/{path}" for path in FILES}


@pytest.mark.parametrize(("origin", "read_only"), [("wheel", True), ("git", False)])
def test_a_learned_link_runs_from_an_install_elsewhere(repository, tmp_path, origin, read_only):
    site, cache = tmp_path / "site", tmp_path / "cache"
    wanted = (
        next(repository.glob("dist/*.whl")) if origin == "wheel" else f"git+file://{repository}"
    )
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--no-compile"]
    subprocess.run([*pip, "--no-build-isolation", "--target", site, wanted], check=True)
    if read_only:
        # Permissions do not bind root, but nobody can write inside a file.
        for module in site.rglob("__init__.py"):
            (module.parent / "__pycache__").touch()
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(cache)}
    summary = loopwave_json(
        "run",
        "feedback_link",
        "--set=feedback_noise_var=0.1",
        "--frames=5e4",
        env=env,
        cwd=tmp_path,
    )
    assert 0 < summary["bler"] < 2e-3
    assert (any(cache.rglob("*.nbi")), any(site.rglob("*.nbi"))) == (read_only, not read_only)
