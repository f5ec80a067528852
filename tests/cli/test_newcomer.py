"""init, the schema, help, completion, the report, the installed package and the manual."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml
from support import ROOT, cli, process, run, run_file

from sdeint_cli import __version__
from sdeint_cli.cli.main import cli as commands
from sdeint_cli.examples import example_files
from sdeint_cli.outcome import COLUMNS
from sdeint_cli.spec.load import load
from sdeint_cli.spec.models import Spec

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def data_of(source):
    spec = load(source)
    return (spec.data if isinstance(spec.data, dict) else spec.data()) | {"name": ""}


@pytest.mark.parametrize("example", example_files())
def test_init_writes_every_example_and_the_schema_accepts_it(example):
    cli("init", "mine.yaml", "--from", example)
    text = Path("mine.yaml").read_text(encoding="utf-8")
    assert "# The end time.\nt_end:" in text
    assert data_of("mine.yaml") == data_of(example)
    jsonschema.validate(yaml.safe_load(text), json.loads(cli("schema").stdout))


@pytest.mark.parametrize("spec", [{"sampels": 1}, {"fit": "some"}, {"problem": {"sigmas": 1}}])
def test_the_schema_rejects(spec):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(spec, json.loads(cli("schema").stdout))


def test_init_runs_as_it_is_and_never_overwrites():
    cli("init")
    assert run_file("experiment.yaml").result.stderr == ""
    Path("experiment.yaml").write_text("mine")
    assert "exists" in cli("init", status=2).stderr
    assert Path("experiment.yaml").read_text() == "mine"


def test_help_has_examples_and_imports_no_numerics():
    assert all("Example" in cli(name, "--help").stdout for name in commands.commands)
    assert __version__ in cli("--version").stdout
    heavy = r"\b(numpy|sympy|matplotlib|llvmlite)\b"
    for words, expected in ((["--help"], False), (["run", "--help"], False), (["trees", 1], True)):
        imports = process(*words, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
        assert bool(re.search(heavy, imports)) == expected


def test_completion():
    words = {
        "_SDEINT_CLI_COMPLETE": "bash_complete",
        "COMP_WORDS": "sdeint-cli run rigid",
        "COMP_CWORD": "2",
    }
    assert "plain,rigid_body_path" in process(env=words).stdout


@pytest.mark.skipif(not BROWSER, reason="no Chromium on PATH")
def test_the_report_in_a_browser():
    label = "<b id=injected>x</b><script>1</script>"
    folder = run(methods=["euler", {"name": "rk4", "label": label}], description=label, plots=True)
    page = (folder.path / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"""(src|href)=["'](?!data:)|url\(|@import""", page)
    # The page forbids scripts, so a copy without that rule carries the probe.
    probe = """<script>onload = () => document.title = JSON.stringify([
        [...document.images].map(i => i.naturalWidth > 0), !!document.getElementById("injected"),
        document.documentElement.scrollWidth <= innerWidth,
        document.querySelectorAll("tr").length > 8,
        ["Equation", "has order 0", "How to reproduce", "id=injected"]
          .map(x => document.body.innerText.includes(x))
    ])</script>"""
    Path("probe.html").write_text(re.sub("<meta http-equiv[^>]*>", probe, page), encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += (
        " disable-component-update disable-sync dump-dom window-size=600,900 user-data-dir=profile"
    )
    options = [f"--{flag}" for flag in flags.split()] + ["--no-sandbox"] * (os.geteuid() == 0)
    shown = subprocess.run(
        [BROWSER, *options, Path("probe.html").resolve().as_uri()], capture_output=True, text=True
    )
    found = json.loads(re.search("<title>(.*?)</title>", shown.stdout)[1])
    assert found == [[True, True], False, True, True, [True] * 4]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_manual(page):
    """Runs a page's examples in order. A YAML block names its file in its first line.

    `sh` blocks are run; `console` blocks, which install things or need a cluster, are not.
    """
    text = page.read_text(encoding="utf-8")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        assert language in ("yaml", "sh", "python", "console", "text")
        if language == "yaml":
            name = re.match(r"# (\S+\.yaml)\n", code)[1]
            Path(name).write_text(code, encoding="utf-8")
            assert name in text.partition(code)[2], "a spec that no command uses"
        elif language in ("sh", "python"):
            command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target


def test_the_reference_names_every_key_option_and_column():
    text = "".join(
        (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
        for name in ("specs", "commands", "outputs")
    )
    keys = [key for model in (Spec, *Spec.sections.values()) for key in model.key_names()]
    options = [
        p.opts[-1] for c in commands.commands.values() for p in c.params if p.opts[-1][0] == "-"
    ]
    for word in [*keys, *options, *commands.commands, *" ".join(COLUMNS.values()).split()]:
        assert re.search(rf"[`{{ ]{word}\b", text), word
