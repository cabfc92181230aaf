"""Runs a tutorial as a reader would. Run as a script, it renews the pages that it is given, or all.

Shell and Python blocks are run in an empty folder, a TOML block is saved under its title, and a
block titled "Output" gets what the block before it printed.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

PAGES = sorted((Path(__file__).parents[2] / "docs/tutorials").glob("*.md"))
PEERS = Path(os.environ.get("JAXSA_PEERS", Path(__file__).resolve().parents[3] / "shared/peers"))
SS3_EXAMPLE = PEERS / "ss3/simple-small"
BLOCK = re.compile(r'(?ms)^(```(\w+)(?: title="([^"]*)")?\n)(.*?)^```')


def _shell(code):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command, environment = ["bash", "-e", "-c", code], os.environ | {"PATH": path}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def followed(page, folder):
    """The page with this run's output. Its figures are left in the folder."""
    names, printed = {}, ""

    def follow(block):
        nonlocal printed
        opening, language, title, code = block.groups()
        if title == "Output":
            lines = (textwrap.fill(x, 110, subsequent_indent="  ") for x in printed.splitlines())
            return opening + "\n".join(lines).strip("\n") + "\n```"
        if language == "sh":
            printed = _shell(code)
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(code, str(page), "exec"), names)
            printed = output.getvalue()
        elif title:
            Path(title).write_text(code)
        return block[0]

    with contextlib.chdir(folder):
        if page.stem == "from-ss3":
            shutil.copytree(SS3_EXAMPLE, "my-ss3-model", copy_function=shutil.copyfile)
            Path("my-ss3-model").chmod(0o755)
        return BLOCK.sub(follow, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in [Path(x).resolve() for x in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(followed(page, folder), encoding="utf-8")
            for figure in Path(folder).glob("*.png"):
                shutil.copy(figure, page.parent)
