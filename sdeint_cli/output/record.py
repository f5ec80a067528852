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


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_in(folder: Path) -> Iterator[str]:
    """Everything but folders, by relative name; links are not followed."""
    for path in sorted(folder.iterdir()):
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
    """Write both records, once all other files are in place."""
    names = sorted({*files_in(folder), SUMMARY, RUN})
    write_json(
        folder / SUMMARY, {"spec_sha256": checksum(folder / SPEC)} | summary | {"files": names}
    )
    sums = {name: checksum(folder / name) for name in names if name != RUN}
    write_json(folder / RUN, run | {"checksums": sums})


def is_current(folder: Path, fingerprint: str, with_plots: bool) -> bool:
    """Whether the folder holds the whole, unchanged results of the run with this fingerprint."""
    run = read_json(folder / RUN) or {}
    sums = run.get("checksums", {})
    if run.get("fingerprint") != fingerprint or not sums or (with_plots and REPORT not in sums):
        return False
    return matches(folder, sums)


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


def write_spec(folder: Path, data: dict[str, Any]) -> None:
    text = yaml.dump(
        data,
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )
    (folder / SPEC).write_text(text, encoding="utf-8")
