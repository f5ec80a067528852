"""The user's files and folders, and what is assumed of the system and of libraries."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, Folder, cli, process, run, write_spec

from sdeint_cli.errors import RunError
from sdeint_cli.output import latex, lock, workspace
from sdeint_cli.runner import checkpoint, resources

RESULT, WORK = Path("results/spec"), Path("results/.spec.work")
PATHS = {"study": "simulate", "step_sizes": 0.1, "save": "paths", "methods": "rk4"}


def again(*options):
    return cli("run", "spec.yaml", "--force", "--no-plots", *options)


@pytest.mark.parametrize("had_report", [False, True])
@pytest.mark.parametrize("command", [["plot", RESULT], ["run", "spec.yaml", "--force"]], ids=str)
def test_a_report_that_is_not_ours_is_kept(had_report, command):
    cli("run", write_spec(observables="x1"), *["--no-plots"] * (not had_report))
    (RESULT / "report.html").write_text("mine")
    if had_report and command[0] == "plot":
        (RESULT / "run.json").unlink()  # as in a clone, where no checksum tells
    assert "kept as report.kept1.html" in cli(*command).stderr
    assert (RESULT / "report.kept1.html").read_text() == "mine"
    again()
    assert [path.name for path in RESULT.glob("*.html")] == ["report.kept1.html"]


def test_edits_are_kept_with_an_edited_summary_and_a_lost_figure_costs_no_run():
    cli("run", write_spec(observables="x1"))
    (RESULT / "weak.pdf").unlink()
    assert "up to date" in cli("run", "spec.yaml").stdout
    assert (RESULT / "weak.pdf").exists()
    for name in ("errors.tex", "summary.json"):
        (RESULT / name).write_text((RESULT / name).read_text() + "\n")
    again()
    assert sorted(x.name for x in RESULT.glob("*.kept*")) == [
        "errors.kept1.tex",
        "summary.kept1.json",
    ]


def test_folders_stay_the_same_folders():
    cli("run", write_spec(**PATHS), "--no-plots")
    (RESULT / "private" / "empty").mkdir(parents=True)
    places = [RESULT, RESULT / "paths", RESULT / "private", RESULT / "private" / "empty"]
    for place in [*places, RESULT / "statistics.csv"]:
        place.chmod(0o700)
    before = [(place.stat().st_ino, place.stat().st_mode) for place in places]
    again("--set", "seed=2")
    assert [(place.stat().st_ino, place.stat().st_mode) for place in places] == before
    assert (RESULT / "statistics.csv").stat().st_mode & 0o777 == 0o700


def test_a_shell_inside_the_folder_goes_on():
    cli("run", write_spec(), "--no-plots")
    command = " ".join([*COMMAND, "run spec.yaml --no-plots --force -o"])
    script = f"{command} .. && {command} . && test -f spec/errors.csv -a -f errors.csv"
    done = subprocess.run(["sh", "-c", script], cwd=RESULT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("is_detected", [True, False], ids=["volume", "bind mount"])
def test_a_folder_that_is_a_mount_point(is_detected, monkeypatch):
    expected, mount = run(**PATHS).numbers(), RESULT.resolve()
    RESULT.mkdir(parents=True)

    def guarded(move):
        def within_one_side(source, target):
            inside = [Path(path).resolve().is_relative_to(mount) for path in (source, target)]
            if mount in (Path(source), Path(target)) or inside[0] != inside[1]:
                raise OSError(errno.EXDEV, "Invalid cross-device link")
            return move(source, target)

        return within_one_side

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(os.path, "ismount", lambda path: is_detected and path == mount)
    again(), again()
    assert Folder(RESULT).numbers() == expected
    assert not [*Path("results").rglob(".*")]


@pytest.mark.parametrize("moved", [0, 3])
def test_a_crash_while_results_move_in_is_finished_by_the_next_command(moved, monkeypatch):
    expected = run(seed=2).numbers()
    again("--set", "seed=1")
    (RESULT / "errors.tex").write_text("mine")
    move, done = workspace._move, []

    def crashing(*args):
        if len(done) == moved:
            raise SystemExit(9)
        done.append(move(*args))

    with monkeypatch.context() as patch:
        patch.setattr(workspace, "_move", crashing)
        cli("run", "spec.yaml", "--no-plots", status=9)
    assert "no result folder" in cli("compare", RESULT, RESULT, status=2).stderr
    assert "up to date" in cli("run", "spec.yaml", "--no-plots").stdout
    assert Folder(RESULT).numbers() == expected
    assert [path.read_text() for path in RESULT.glob("*.kept*")] == ["mine"]


def test_a_folder_is_synced_after_a_rename_into_it(monkeypatch):
    events, fsync = [], os.fsync
    monkeypatch.setattr(checkpoint, "_SECONDS", 0)
    monkeypatch.setattr(
        os, "fsync", lambda fd: (events.append(("sync", os.fstat(fd).st_ino)), fsync(fd))
    )
    for name in ("rename", "replace"):

        def noted(source, target, move=getattr(os, name)):  # noqa: B008
            if "results" in Path(target).parts:
                events.append(("rename", Path(target).parent.stat().st_ino))
            move(source, target)

        monkeypatch.setattr(os, name, noted)
    write_spec(**PATHS)
    again(), again()
    renames = [k for k, (kind, _) in enumerate(events) if kind == "rename"]
    assert len(renames) > 10
    assert all(("sync", events[k][1]) in events[k:] for k in renames)


@pytest.fixture
def no_flock(monkeypatch):
    def unsupported(file, operation):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    write_spec()


def test_without_flock_a_second_run_is_turned_away(no_flock):
    with workspace.locked(RESULT):
        assert "another run is writing" in cli("run", "spec.yaml", status=1).stderr
    again()
    assert not WORK.exists()


def test_without_flock_a_dead_runs_claim_lapses(no_flock):
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        WORK.mkdir(parents=True)
    (WORK / f"claim-{lock._machine()}-{dead.pid}-0").touch()
    again()
    WORK.mkdir()
    (elsewhere := WORK / "claim-elsewhere-1-0").touch()
    assert "killed on another machine" in cli("run", "spec.yaml", status=1).stderr
    os.utime(elsewhere, (0, 0))
    again()


def test_a_run_that_has_lost_its_claim_writes_nothing(no_flock):
    with (
        workspace.locked(RESULT) as work,
        pytest.raises(RunError),
        workspace.replacing(RESULT, work),
    ):
        next(work.glob("claim-*")).unlink()
    assert not RESULT.exists()


@pytest.mark.parametrize(
    ("membership", "mounts", "files"),
    [
        (
            "0::/job/step",
            ["/ {0}/all - cgroup2 cgroup2 rw"],
            {"all/job/memory.max": "5000", "all/job/step/memory.max": "max"}
            | {"all/job/step/cpu.max": "250000 100000", "all/job/cpu.max": "max 100000"},
        ),
        (
            "4:memory:/box/job\n3:cpu,cpuacct:/box/job\n0::/",
            ["/box {0}/my\\040memory - cgroup cgroup rw,memory", "/ {0}/c - cgroup x cpu,cpuacct"],
            {"my memory/job/memory.limit_in_bytes": "5000", "c/box/job/cpu.cfs_quota_us": "-1"}
            | {"c/box/cpu.cfs_quota_us": "300", "c/box/cpu.cfs_period_us": "100"},
        ),
    ],
    ids=["v2", "v1"],
)
def test_the_limits_of_the_own_cgroup(membership, mounts, files, monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(resources, "_PROCESS", tmp_path)
    assert (resources.memory() > 1e8, resources.cores()) == (True, 64)
    Path("cgroup").write_text(membership)
    Path("mountinfo").write_text("\n".join(f"30 20 0:1 {x.format(tmp_path)}" for x in mounts))
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    assert (resources.memory(), resources.cores()) == (5000, 3)
    assert "5 kB is there" in cli("run", write_spec(), status=1).stderr


def test_greek_names_with_a_notebooks_backend():
    problem = {"variables": ["Ω", "ϕ"], "f": ["ϕ", "-Ω"], "x0": [1, 0], "sigma": 0.5}
    methods = [{"name": "rk4", "label": "RK₄ Δ"}, {"name": "heun", "label": "Größe 中 🙂"}]
    spec = write_spec(problem=problem, methods=methods, observables=["Ω⁴", "Ω − ϕ"])
    done = process("run", spec, env={"MPLBACKEND": "module://matplotlib_inline.backend_inline"})
    assert done.returncode == 0, done.stderr
    assert all(
        line.startswith("warning: ") and "lyph" not in line for line in done.stderr.splitlines()
    )
    table = (RESULT / "errors.tex").read_bytes().decode("ascii")
    assert r"RK\textsubscript{4} $\Delta$ & Gr\"{o}\ss{}e (U+4E2D)" in table
    assert Folder(RESULT).record["versions"]["scipy"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex on PATH")
def test_every_character_compiles_in_pdflatex():
    codes = [*range(0x530), *range(0x1D00, 0x2300), *range(0x1D6A8, 0x1D7FF), 0x4E2D]
    text = "\n\n".join(latex.escape(f"x{chr(code)}") for code in codes)
    Path("all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{text}\end{{document}}", "ascii"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, done.stdout[-600:]
