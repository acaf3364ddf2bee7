"""Compiles the core with mypyc when lbemu is built or installed. Without a compiler it is skipped.

Set LBEMU_COMPILED=0 to skip it anyway, or LBEMU_COMPILED=1 to make a failure an error.
"""

import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from types import SimpleNamespace

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
compiled = SimpleNamespace(**runpy.run_path(str(ROOT / "lbemu/compiled.py")))

_SETUP = """
import sys
from mypyc.build import mypycify
from setuptools import setup

build, temporary, *sources = sys.argv[1:]
flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
flags.append("--no-site-packages")  # Checking numpy and the like would take most of the time.
modules = mypycify(
    [*flags, f"--cache-dir={temporary}/cache", *sources],
    group_name="lbemu.native", target_dir=temporary, opt_level="2", debug_level="0",
)
# A fused multiply-add rounds differently, and both forms must give the same numbers.
options = ["-ffp-contract=off", "-fvisibility=hidden", "-fno-plt"]
# Link-time optimisation lets the compiler use every core on the one large C file.
options.append("-flto=auto")
for module in modules:
    module.extra_compile_args = [*module.extra_compile_args, *options]
    module.extra_link_args = [*module.extra_link_args, "-flto=auto"]
arguments = ["--quiet", "build_ext", f"--build-lib={build}", f"--build-temp={temporary}/objects"]
arguments.append("--parallel=2")  # The small modules are built while the large one is parsed.
setup(name="lbemu", ext_modules=modules, packages=[], script_args=arguments)
"""


class CompileCore(BuildHookInterface):
    def initialize(self, version, build_data):
        if os.environ.get("LBEMU_COMPILED") == "0":
            return
        if problem := build():
            if os.environ.get("LBEMU_COMPILED") == "1":
                raise RuntimeError(problem)
            self.app.display_warning(
                f"lbemu is installed uncompiled, and will be slower: {problem}"
            )
        elif version != "editable":
            build_data.update(pure_python=False, infer_tag=True)
            suffix = sysconfig.get_config_var("EXT_SUFFIX")
            for file in [compiled.STAMP, *compiled.BUILD.rglob(f"*{suffix}")]:
                build_data["force_include"][str(file)] = str(file.relative_to(ROOT))


def build():
    """Brings the build up to date. Returns what went wrong, if anything."""
    digest = compiled.source_digest()
    if compiled.STAMP.exists() and compiled.STAMP.read_text() == digest:
        return None
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if not (shutil.which(compiler) and Path(sysconfig.get_path("include"), "Python.h").exists()):
        return "there is no C compiler, or Python's headers are missing"
    sources = [str(file.relative_to(ROOT)) for file in compiled.files(compiled.COMPILED)]
    with tempfile.TemporaryDirectory() as folder:
        # A copy keeps the project's own settings and top-level folders away from the compiler.
        leave_out = shutil.ignore_patterns("_compiled", "__pycache__")
        shutil.copytree(compiled.PACKAGE, Path(folder, "lbemu"), ignore=leave_out)
        command = [sys.executable, "-c", _SETUP, "out", "generated", *sources]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            return f"the compiler failed:\n{(done.stdout + done.stderr)[-4000:]}"
        compiled.STAMP.unlink(missing_ok=True)
        # A running process may have the old files mapped, so they are removed and not overwritten.
        for old in compiled.BUILD.rglob(f"*{sysconfig.get_config_var('EXT_SUFFIX')}"):
            old.unlink()
        shutil.copytree(Path(folder, "out"), compiled.BUILD, dirs_exist_ok=True)
    compiled.STAMP.write_text(digest)
    return None


if __name__ == "__main__":
    sys.exit(build())
