"""The examples, and the snippets of the README and docs/, run as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def run(line, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        line, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{line}\n{done.stderr}"


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs(example, tmp_path):
    run([sys.executable, example], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_pages_snippets_run(page, tmp_path):
    shutil.copytree(ROOT / "examples/data", tmp_path / "examples/data")
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "sh":
            for line in re.findall(r"^cbla .*", code.replace("\\\n", ""), re.MULTILINE):
                run(["bash", "-c", line], tmp_path)
        elif "SLURMCluster" not in code:
            (tmp_path / "snippet.py").write_text(code)
            run([sys.executable, "snippet.py"], tmp_path)


def test_the_architecture_page_lists_the_folders():
    layout = (ROOT / "docs/architecture.md").read_text().split("\n## ")[0]
    listed = re.findall(r"^\| `(\w+)/`", layout, re.MULTILINE)
    assert sorted(listed) == sorted(path.name for path in ROOT.glob("src/*") if path.is_dir())
