"""Compile the kernels. Everything else about the package is in pyproject.toml.

Each .pyx file under the package is a kernel, and needs no entry here. They are compiled in
parallel, and each result is kept in build/kernels under a hash of all that went into it. Dates of
files would not do, because pip installs Cython afresh for every build.
"""

import hashlib
import os
import re
import shutil
import sys
import sysconfig
from copy import copy
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import Cython
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = Path("sklearn_graphopt")
HEADERS = PACKAGE / "_utils" / "_native"
CACHE = Path("build") / "kernels"
# The kernels share one copy of Cython's support code, which would take most of their build time.
SUPPORT_MODULE = "sklearn_graphopt._utils._native._cython_support"

# .ci/sanitize sets this, to catch an index that is out of bounds.
CHECKED = bool(os.environ.get("SKLEARN_GRAPHOPT_CHECK_BOUNDS"))
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    # Nothing inspects or pickles what a kernel defines, and the code for that is slow to compile.
    "binding": False,
    "auto_pickle": False,
}

# One wheel serves Python 3.11 and later. Free-threaded Python has no such stable interface.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")
MACROS = [("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else []

# A loop can use vector instructions only if sqrt need not set errno, and if both arms of a
# condition may be computed. Neither flag changes a result.
FLAGS = {"gcc": ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"], "msvc": ["/O2"]}
# _processor.h checks for these instructions, and _loading.py then picks this build.
AVX2_FLAGS = {"gcc": ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"], "msvc": ["/arch:AVX2"]}
AVX2_SUFFIX = "_avx2"


def targets_x86_64() -> bool:
    target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    return target.strip().endswith(("x86_64", "amd64")) and "arm64" not in target


def source_files(source: Path) -> set[Path]:
    """A Cython file, with the declarations and headers of this package that it reads."""
    text = source.read_text(encoding="utf-8")
    modules = re.findall(r"^from (sklearn_graphopt\S+) cimport", text, flags=re.MULTILINE)
    declarations = {Path(*module.split(".")).with_suffix(".pxd") for module in modules}
    declarations.add(source.with_suffix(".pxd"))
    files = {source}
    for header in re.findall(r'^cdef extern from "(_\w+\.h)"', text, flags=re.MULTILINE):
        files |= {source.parent / header, *HEADERS.glob("*.h")}
    for declaration in declarations - {source}:
        if declaration.exists():
            files |= source_files(declaration)
    return {file for file in files if file.exists()}


def extensions() -> list[Extension]:
    options = {"define_macros": MACROS, "py_limited_api": STABLE_ABI}
    found = [Extension(SUPPORT_MODULE, [], **options)]
    # The longest go first, so that no core is left waiting for one at the end.
    for source in sorted(PACKAGE.rglob("*.pyx"), key=lambda path: (-path.stat().st_size, path)):
        name = ".".join(source.with_suffix("").parts)
        is_dispatched = "cdef dispatched " in source.read_text(encoding="utf-8")
        names = [name, name + AVX2_SUFFIX] if is_dispatched and targets_x86_64() else [name]
        files = source_files(source)
        folders = {HEADERS, *(file.parent for file in files if file.suffix == ".h")}
        found += [
            Extension(
                name,
                [source.as_posix()],
                include_dirs=sorted(folder.as_posix() for folder in folders),
                depends=sorted(file.as_posix() for file in files),
                **options,
            )
            for name in names
        ]
    return found


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count() or 1
        self.force = True  # the cache decides what is compiled

    def build_extensions(self) -> None:
        """Translate to C whatever is not in the cache. setuptools then builds all in parallel."""
        stale = [ext for ext in self.extensions if not self.cached_file(ext).exists()]
        sources = {ext.name.removesuffix(AVX2_SUFFIX): ext.sources for ext in stale}
        if SUPPORT_MODULE in sources:  # Cython writes this file itself, under build_dir
            sources[SUPPORT_MODULE] = [SUPPORT_MODULE.replace(".", "/") + ".c"]
        modules = [Extension(name, files) for name, files in sources.items()]
        if modules:
            self.c_file(SUPPORT_MODULE).parent.mkdir(parents=True, exist_ok=True)
            cythonize(
                modules,
                build_dir=self.build_temp,
                compiler_directives=DIRECTIVES,
                shared_utility_qualified_name=SUPPORT_MODULE,
                nthreads=min(self.parallel, len(modules)),
                force=True,
            )
        super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        """Copy one kernel from the cache, or else compile it and keep a copy there."""
        target, cached = Path(self.get_ext_fullpath(ext.name)), self.cached_file(ext)
        target.parent.mkdir(parents=True, exist_ok=True)
        if cached.exists():
            shutil.copy(cached, target)
            return
        family = "msvc" if self.compiler.compiler_type == "msvc" else "gcc"
        compiled = copy(ext)
        compiled.sources = [str(self.c_file(ext.name))]
        compiled.extra_compile_args = FLAGS[family]
        if ext.name.endswith(AVX2_SUFFIX):
            compiled.extra_compile_args = FLAGS[family] + AVX2_FLAGS[family]
            # A C file of its own gives this build an object file of its own.
            shutil.copy(self.c_file(ext.name.removesuffix(AVX2_SUFFIX)), self.c_file(ext.name))
        super().build_extension(compiled)
        CACHE.mkdir(parents=True, exist_ok=True)
        # Renaming is atomic, so an interrupted build leaves no half of a file under that name.
        os.replace(shutil.copy(target, f"{cached}.{os.getpid()}"), cached)

    def copy_extensions_to_source(self) -> None:
        """For an editable install. A file from an earlier build could hide a new one."""
        for suffix in EXTENSION_SUFFIXES:
            for file in list(PACKAGE.rglob(f"*{suffix}")):
                if file.name.partition(".")[2] == suffix[1:]:  # and not another Python's file
                    file.unlink()
        super().copy_extensions_to_source()

    def c_file(self, module: str) -> Path:
        return Path(self.build_temp, *module.split(".")).with_suffix(".c")

    def cached_file(self, ext: Extension) -> Path:
        commands = [getattr(self.compiler, name, None) for name in ("compiler_so", "linker_so")]
        tools = [commands, sys.version, self.plat_name, Cython.__version__]
        settings = [DIRECTIVES, MACROS, FLAGS, AVX2_FLAGS, SUPPORT_MODULE]
        digest = hashlib.sha256(repr([tools, settings]).encode())
        for file in ext.depends:
            digest.update(Path(file).read_bytes())
        return CACHE / f"{ext.name}-{digest.hexdigest()[:16]}"

    def get_export_symbols(self, ext: Extension) -> list[str]:
        """Both builds of a kernel are the same module. Only Windows asks for this list."""
        return [name.removesuffix(AVX2_SUFFIX) for name in super().get_export_symbols(ext)]


if __name__ == "__main__":  # on macOS and Windows, Cython's processes import this file
    setup(
        ext_modules=extensions(),
        cmdclass={"build_ext": BuildKernels},
        options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
    )
