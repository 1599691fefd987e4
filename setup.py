"""Builds the Cython kernels. FRACDDE_CHECKED=1 adds bounds checks and AddressSanitizer."""

import os
import platform
import sys
import tomllib
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("FRACDDE_CHECKED") == "1"
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
OPTIMISE = ["-O1", "-g"] if CHECKED else ["-O3", "-g0"]
# Never -ffast-math: it makes isfinite a constant. Never -march=native: wheels must travel.
FLAGS = [*OPTIMISE, *SANITIZE, "-fno-math-errno", "-ffp-contract=fast", "-Wno-unused-function"]
# The tape's dispatch is faster by comparisons than by an indirect jump.
FLAGS += ["-fno-jump-tables", "-fno-wrapv"]
# The stepper passes its choices as constants, which pays only if every call is inlined.
INLINE = "-DCYTHON_INLINE=inline" + ("" if CHECKED else " __attribute__((always_inline))")
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
}
MODULES = (
    "shared/evaluate",
    "fixed/fixed",
    "fixed/motion",
    "adaptive/adaptive",
    "analysis/root_count",
    "analysis/homotopy",
    "analysis/rest",
)
INSTRUCTION_SETS = {"baseline": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma"]


def dependencies():
    """llvmlite has no wheel for musl, as on Alpine, and building it there needs all of LLVM."""
    project = tomllib.loads(Path(__file__).with_name("pyproject.toml").read_text("utf-8"))
    lacks_glibc = sys.platform == "linux" and platform.libc_ver()[0] != "glibc"
    listed = project["tool"]["fracdde"]["dependencies"]
    return [each for each in listed if not (lacks_glibc and each.startswith("llvmlite"))]


def kernel(name, source, flags=()):
    return Extension(
        f"fracdde._kernels.{name}",
        [f"kernels/{source}.pyx"],
        include_dirs=["kernels/shared"],
        # C's own complex product calls a library routine to handle infinities.
        define_macros=[("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=[*FLAGS, *flags],
        extra_link_args=SANITIZE,
    )


class BuildKernels(build_ext):
    """Translates at build time, so that the sdist holds the .pyx files and no C."""

    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def run(self):
        from Cython.Build import cythonize

        for extension in self.extensions:
            # A folder each, because one source is built under several names.
            folder = Path(self.build_temp, extension.name)
            (translated,) = cythonize(
                extension,
                build_dir=str(folder),
                include_path=["kernels/shared", str(Path(extension.sources[0]).parent)],
                compiler_directives=DIRECTIVES,
                quiet=True,
            )
            extension.sources, extension.depends = translated.sources, ["kernels/shared/simd.h"]
        super().run()


setup(
    install_requires=dependencies(),
    ext_modules=[kernel(Path(source).name, source) for source in MODULES]
    + [
        kernel(f"stepper_{name}_{shape}", "fixed/stepper", [*flags, *macros, INLINE])
        for name, flags in INSTRUCTION_SETS.items()
        for shape, macros in (("single", []), ("batch", ["-DFRACDDE_BATCH"]))
    ],
    cmdclass={"build_ext": BuildKernels},
)
