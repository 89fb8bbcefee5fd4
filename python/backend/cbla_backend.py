"""maturin, after pointing the build at PyPI's libclang and gathering the licence notices."""

import importlib.util
import json
import os
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import Any

import maturin
from maturin import (  # noqa: F401
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    get_requires_for_build_wheel,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

NOTICES = Path("python/cbla/THIRD_PARTY_NOTICES.txt")
NOTICE_NAMES = ("LICENSE", "LICENCE", "COPYING", "NOTICE", "COPYRIGHT", "THIRD_PARTY")
# These crates ship no licence file. Section 3.1 of their licence asks for this much.
EPL_NOTICE = (
    "These crates are under the Eclipse Public License 2.0, whose text is at\n"
    "https://www.eclipse.org/legal/epl-2.0/. Their source code is available under that licence,\n"
    "at the addresses above and from the crates of the same names and versions.\n"
)


def _cargo(*arguments: str) -> str:
    command = ["cargo", *arguments, "--manifest-path", "python/Cargo.toml"]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def _host() -> str:
    """The target that Cargo builds for by default, such as x86_64-unknown-linux-gnu."""
    command = ["cargo", "--version", "--verbose"]
    about = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    return next(line.split()[1] for line in about.splitlines() if line.startswith("host:"))


def _write_notices() -> None:
    """Each linked crate with its licence and source, then every distinct licence text."""
    tree = _cargo("tree", "--edges", "normal,no-proc-macro", "--prefix", "none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    metadata = _cargo("metadata", "--format-version", "1", "--filter-platform", _host())
    lines = ["cbla's native module contains these crates, unmodified.", ""]
    users_by_text = defaultdict(list)
    for crate in json.loads(metadata)["packages"]:
        name, version = crate["name"], crate["version"]
        if crate["source"] is None or (name, f"v{version}") not in linked:
            continue
        source = crate["repository"] or f"the crate {name}"
        lines.append(f"{name} {version}: {crate['license']}; source code: {source}")
        for path in sorted(Path(crate["manifest_path"]).parent.rglob("*")):
            if path.is_file() and path.name.upper().startswith(NOTICE_NAMES):
                users_by_text[path.read_text(encoding="utf-8", errors="replace")].append(name)
        if "EPL-2.0" in (crate["license"] or ""):
            users_by_text[EPL_NOTICE].append(name)
    for text, users in users_by_text.items():
        lines += ["", "=" * 79, ", ".join(sorted(set(users))), "=" * 79, text]
    NOTICES.write_text("\n".join(lines), encoding="utf-8")


def _prepare() -> None:
    clang = importlib.util.find_spec("clang")
    if clang and clang.origin and (Path(clang.origin).parent / "native").is_dir():
        os.environ.setdefault("LIBCLANG_PATH", str(Path(clang.origin).parent / "native"))
    os.environ.setdefault("CMAKE_BUILD_PARALLEL_LEVEL", str(os.cpu_count() or 1))
    _write_notices()


def build_wheel(*arguments: Any, **options: Any) -> str:
    _prepare()
    return str(maturin.build_wheel(*arguments, **options))


def build_editable(*arguments: Any, **options: Any) -> str:
    _prepare()
    return str(maturin.build_editable(*arguments, **options))
