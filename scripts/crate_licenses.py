"""Prints the licences of the crates in the binary. Most require their notice to go with every copy."""

import json
import subprocess
from collections import defaultdict
from pathlib import Path

NOTICE_NAMES = ("license", "licence", "copying", "copyright", "notice", "unlicense")


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked", "--quiet"], text=True)


def linked_crates() -> set[str]:
    """Each as `NAME vVERSION`."""
    tree = cargo("tree", "--edges", "normal,no-proc-macro", "--prefix", "none")
    return {" ".join(line.split()[:2]) for line in tree.splitlines()}


def notices(crate: Path) -> set[str]:
    """Looks in subfolders too, where a bundled C library has its own."""
    return {
        file.read_text(encoding="utf-8", errors="replace").strip()
        for file in crate.rglob("*")
        if file.name.lower().startswith(NOTICE_NAMES) and file.is_file() and file.suffix != ".rs"
    }


def main() -> None:
    linked = linked_crates()
    metadata = json.loads(cargo("metadata", "--format-version", "1", "--filter-platform", "host-tuple"))
    crates_by_notice: dict[str, list[str]] = defaultdict(list)
    print("auditty contains these crates. Their sources are at https://crates.io.\n")
    for package in metadata["packages"]:
        crate = f"{package['name']} v{package['version']}"
        if crate in linked and package["id"] not in metadata["workspace_members"]:
            print(f"{crate}: {package['license'] or 'see below'}")
            for notice in sorted(notices(Path(package["manifest_path"]).parent)):
                crates_by_notice[notice].append(crate)
    for notice, crates in crates_by_notice.items():
        print("", "=" * 80, *crates, "=" * 80, notice, sep="\n")


if __name__ == "__main__":
    main()
