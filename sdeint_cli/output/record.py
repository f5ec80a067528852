"""The files that describe a result folder.

summary.json depends on the numbers alone, so it can be committed. run.json holds what changes
from run to run: times, the machine, and the checksums that show the folder is up to date.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from sdeint_cli.errors import SpecError

FORMAT_VERSION = 1
SUMMARY, RUN, SPEC, REPORT = "summary.json", "run.json", "spec.yaml", "report.html"
STATE = "state.npz"  # of an estimate, for a later run with a smaller tolerance
WORK = ".sdeint-cli.work"  # the work folder, where it cannot lie beside the results
SIGNATURE = "<footer>Made with sdeint-cli"


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_in(folder: Path) -> Iterator[str]:
    """Everything but folders, by relative name; links are not followed."""
    for path in sorted(folder.iterdir()):
        if path.name == WORK:
            continue
        if path.is_dir() and not path.is_symlink():
            yield from (f"{path.name}/{name}" for name in files_in(path))
        else:
            yield path.name


def write_json(path: Path, data: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION} | data, indent=2, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


def read_json(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged. A newer format is an error."""
    try:
        data = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(data["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise SpecError.about(
            path,
            f"has format version {version}, and this sdeint-cli reads up to {FORMAT_VERSION}. "
            "Upgrade sdeint-cli, or write to another folder with -o.",
        )
    files, sums = data.get("files", []), data.get("checksums", {})
    sound = isinstance(files, list) and isinstance(sums, dict)
    return data if sound and all(isinstance(name, str) for name in files) else None


def find_summary(folder: Path) -> dict[str, Any] | None:
    read_json(folder / RUN)
    summary = read_json(folder / SUMMARY)
    return summary if summary and {"name", "study", "files"} <= summary.keys() else None


def read_summary(folder: Path) -> dict[str, Any]:
    if summary := find_summary(folder):
        return summary
    message = f"is no result folder: it has no readable {SUMMARY}. Name one that `run` wrote."
    raise SpecError.about(folder, message)


def result_folders(root: Path) -> list[Path]:
    """The result folders at or below root, leaving out hidden work in progress."""
    found = sorted({path.parent for name in (SUMMARY, RUN) for path in root.rglob(name)})
    found = [f for f in found if not any(p.startswith(".") for p in f.relative_to(root).parts)]
    for folder in found or [root]:
        read_summary(folder)
    return found


def seal(folder: Path, summary: dict[str, Any], run: dict[str, Any]) -> None:
    """Write both records, once all other files are in place. Checksums in `run` are kept."""
    names = sorted({*files_in(folder), SUMMARY, RUN})
    write_json(
        folder / SUMMARY, {"spec_sha256": checksum(folder / SPEC)} | summary | {"files": names}
    )
    known = run.get("checksums", {})
    sums = {name: known.get(name) or checksum(folder / name) for name in names if name != RUN}
    write_json(folder / RUN, run | {"checksums": sums})


def is_drawn(name: str) -> bool:
    return Path(name).suffix in (".png", ".pdf", ".html")


def has_figures(folder: Path) -> bool:
    files = read_summary(folder)["files"]
    return REPORT in files and all((folder / name).exists() for name in files)


def whole_run(folder: Path) -> dict[str, Any]:
    """The content of run.json if the folder holds that run's numbers unchanged; else empty."""
    run = read_json(folder / RUN) or {}
    sums = run.get("checksums", {})
    numbers = {name: digest for name, digest in sums.items() if not is_drawn(name)}
    return run if numbers and matches(folder, numbers) else {}


def untouched_files(folder: Path) -> set[str]:
    """The files that a run wrote and nobody has changed since. All others are the user's."""
    summary, run = find_summary(folder) or {}, read_json(folder / RUN)
    sums = (run or {}).get("checksums", {})
    if summary and not sums:
        # Version control brings a summary with its files, but not their checksums.
        sums = dict.fromkeys(summary["files"]) | {SPEC: summary.get("spec_sha256")}

    def is_ours(name: str) -> bool:
        path = folder / name
        if path.is_symlink() or not path.is_file():
            return False
        if path.name == RUN:
            return read_json(path) is not None
        if sums.get(name):
            return checksum(path) == sums[name]
        if path.name == REPORT:
            return name in sums and SIGNATURE.encode() in path.read_bytes()
        return name in sums

    present = {*files_in(folder)}
    ours = set(filter(is_ours, {*sums, RUN} & present))
    for part in summary.get("combinations", []):  # of a sweep; one may have been redrawn alone
        if f"{part}/{SUMMARY}" in present:
            ours |= {f"{part}/{name}" for name in untouched_files(folder / part)}
    return ours


def matches(folder: Path, sums: dict[str, str]) -> bool:
    return all((folder / name).is_file() and checksum(folder / name) == sums[name] for name in sums)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _represent_text(dumper: _Dumper, text: str) -> yaml.Node:
    """Numbers and truth values are kept as typed, and written without quotes."""
    tag = dumper.resolve(yaml.ScalarNode, text, (True, False))
    plain = re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?|true|false", text)
    return dumper.represent_scalar(tag if plain else "tag:yaml.org,2002:str", text)


_Dumper.add_representer(str, _represent_text)


def spec_text(data: dict[str, Any]) -> str:
    return yaml.dump(
        data,
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )


def write_spec(folder: Path, data: dict[str, Any]) -> None:
    (folder / SPEC).write_text(spec_text(data), encoding="utf-8")
