"""Whatever the Makefile and the manual offer, CI runs."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
MAKEFILE = (ROOT / "Makefile").read_text()
# Each target that a person can name, and its prerequisites.
TARGETS = dict(re.findall(r"^([a-z][\w-]*):(.*)", MAKEFILE, re.MULTILINE))
CI = re.sub(r"#.*", "", (ROOT / ".ci/run").read_text())


def test_ci_runs_every_target():
    run = set(re.findall(r"\bmake ([\w-]+)", CI))
    run |= {prerequisite for target in run for prerequisite in TARGETS[target].split()}
    assert {"demo", "serve", "test"} < set(TARGETS) <= run


def test_the_manual_names_only_targets_that_exist():
    text = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    code = re.findall(r"```.*?```|`.*?`", text, re.DOTALL)
    named = set(re.findall(r"(?:^|`)make ([\w-]+)", "\n".join(code), re.MULTILINE))
    assert {"demo", "bench"} < named <= set(TARGETS)


def test_the_demo_imports_nothing_that_is_not_public():
    nodes = list(ast.walk(ast.parse((ROOT / "scripts/demo.py").read_text())))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    ours = {module for module in modules if module.startswith("psiserve")}
    assert ours <= {"psiserve", "psiserve_numerics"}
