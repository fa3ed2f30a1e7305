"""Regenerates the Python code for the .proto files. With --check, fails if what is committed is out of date."""

import argparse
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PACKAGE = "nashflock_proto"


def generate(folder: Path) -> dict[str, bytes]:
    """The generated files' contents, by name."""
    scripts = Path(sysconfig.get_path("scripts"))
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"--proto_path={ROOT}"]
    typed = [f"--plugin=protoc-gen-mypy={scripts / 'protoc-gen-mypy'}", f"--mypy_out=quiet:{folder}"]
    sources = sorted(map(str, (ROOT / PACKAGE).glob("*.proto")))
    subprocess.run([*protoc, f"--python_out={folder}", *typed, *sources], check=True)
    subprocess.run([*protoc, f"--grpc_python_out={folder}", str(ROOT / PACKAGE / "rounds.proto")], check=True)
    files = {path.name: path.read_bytes() for path in (folder / PACKAGE).iterdir()}
    files["rounds_pb2_grpc.py"] = b"# mypy: ignore-errors\n" + files["rounds_pb2_grpc.py"]
    return files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing, and exit 1 if anything would change")
    check = parser.parse_args().check
    with tempfile.TemporaryDirectory() as folder:
        fresh = generate(Path(folder))
    present = {path.name: path.read_bytes() for path in (ROOT / PACKAGE).glob("*_pb2*")}
    stale = sorted(name for name in fresh.keys() | present.keys() if fresh.get(name) != present.get(name))
    if check and stale:
        sys.exit(f"Out of date: {', '.join(stale)}. Run `make proto`.")
    for name in stale:
        if name in fresh:
            (ROOT / PACKAGE / name).write_bytes(fresh[name])
        else:
            (ROOT / PACKAGE / name).unlink()


if __name__ == "__main__":
    main()
