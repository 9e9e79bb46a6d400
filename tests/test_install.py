"""The package as users get it: from a wheel or a git URL, away from the checkout, with nowhere of its own to write.

Modes mean nothing to root, so the home lies under a plain file, a plain file stands where each __pycache__ would go,
and the install is checked to be unchanged afterwards. The dependencies are the development environment's.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.util import find_spec
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]
SOURCES = "pyproject.toml", "README.md", "LICENSE", ".gitignore", "configs", "kernels", "sbrtf_cli"
COMPILING = "Compiling the kernels"

pytestmark = [pytest.mark.long, pytest.mark.skipif(os.name != "posix", reason="lays out a POSIX environment")]


def run(*command, **options):
    result = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


class Install:
    """One environment for every test, so that the kernels compile once."""

    def __init__(self, root):
        self.root, self.python = root, root / "env/bin/python"
        venv.create(root / "env", symlinks=True)
        self.site = next((root / "env").glob("lib/*/site-packages"))
        (self.site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
        (root / "file").touch()
        (root / "tmp").mkdir()

    def install(self, requirement):
        for earlier in self.site.glob("sbrtf*"):
            shutil.rmtree(earlier)
        offline = ["--no-build-isolation"] if find_spec("hatchling") else []
        options = "--no-deps", "--ignore-installed", "--no-compile", "--no-cache-dir", *offline
        run(self.python, "-B", "-m", "pip", "install", *options, requirement, cwd=self.root)
        for source in list(self.site.rglob("*.py")):
            os.utime(source, (1e9, 1e9))  # Numba's cache goes by the date
            (source.parent / "__pycache__").touch()

    def files(self):
        return {path: path.stat().st_mtime_ns for path in self.site.rglob("*")}

    def run(self, program, *arguments):
        before = self.files()
        environment = {"HOME": str(self.root / "file/home"), "TMPDIR": str(self.root / "tmp")}
        environment |= {name: os.environ[name] for name in ("PATH", "LD_LIBRARY_PATH") if name in os.environ}
        result = run(self.python.with_name(program), *arguments, cwd=self.root, env=environment)
        assert self.files() == before
        return result


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in SOURCES:
        (shutil.copytree if (CHECKOUT / name).is_dir() else shutil.copy)(CHECKOUT / name, folder / name)
    return folder


@pytest.fixture(scope="module")
def installed(source, tmp_path_factory):
    root = tmp_path_factory.mktemp("installed")
    offline = ["--no-isolation"] if find_spec("hatchling") else []
    run(sys.executable, "-m", "build", *offline, "--outdir", root / "dist", source)  # the sdist, and from it the wheel
    install = Install(root)
    install.install(next(root.glob("dist/*.whl")))
    return install


@pytest.fixture(scope="module")
def first_demo(installed):
    return installed.run("sbrtf", "demo")


def check_paper_preset(installed, out):
    options = "--config", "paper", "--burn-in", 20, "--samples", 10, "--json"
    result = installed.run("sbrtf", "detect", "--store", "sbrtf-demo/store", "--out", out, *options)
    assert json.loads(result.stdout)["corridors"]["SR999-N"]["settings"]["preset"] == "paper"
    assert COMPILING not in result.stderr


def test_the_wheel_holds_the_code_and_the_presets(installed):
    code = "import sbrtf_cli, sbrtf_kernels; print(*sbrtf_cli.__path__, *sbrtf_kernels.__path__, sep='\\n')"
    folders = installed.run("python", "-c", code).stdout.splitlines()
    assert [Path(folder).parent for folder in folders] == [installed.site] * 2
    assert {"field.toml", "paper.toml"} <= {path.name for path in (installed.site / "sbrtf_cli/configs").iterdir()}
    assert "demo" in installed.run("sbrtf", "--help").stdout


def test_the_demo_works_and_says_that_it_compiles(installed, first_demo):
    assert first_demo.stderr.count(COMPILING) == 1
    assert "Accuracy" in first_demo.stdout
    assert (installed.root / "sbrtf-demo/run/evaluation/summary.json").is_file()
    assert list(installed.root.glob("tmp/sbrtf-*/**/*.nbc")), "with no home, the cache goes to the temporary folder"


def test_the_paper_preset_works_without_compiling_again(installed, first_demo):
    check_paper_preset(installed, "paper")


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_an_install_from_a_git_url_works(source, installed, first_demo):
    git = "git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for command in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "Test"]:
        run(*git, *command)
    installed.install(f"git+{source.as_uri()}")
    assert "vcs_info" in next(installed.site.glob("sbrtf-*/direct_url.json")).read_text()
    assert installed.run("sbrtf", "demo", "--out", "from-git", "--quiet").stdout == ""
    assert (installed.root / "from-git/run/evaluation/summary.json").is_file()
    check_paper_preset(installed, "paper-from-git")
