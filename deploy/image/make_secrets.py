"""Fills a folder with the secrets of a Compose deployment. Those that exist are kept: make_secrets.py FOLDER"""

import secrets
import sys
from pathlib import Path


def write(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}")
    draft.write_text(text)
    # Redis, Grafana and the workers run as three different users. Only their containers mount this volume.
    draft.chmod(0o644)
    draft.replace(path)


def main(folder: Path) -> None:
    for name in ("redis-password", "token", "grafana-password"):
        if not (folder / name).exists():
            write(folder / name, secrets.token_hex(24))
    # Redis takes a password only from its configuration or from its command line, where `ps` would show it.
    write(folder / "redis.conf", f"requirepass {(folder / 'redis-password').read_text().strip()}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
