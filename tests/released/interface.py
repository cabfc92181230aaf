"""Lists the public interface of whichever jaxsa is installed.

To pin a release, run `python tests/released/interface.py > tests/released/VERSION.json` with that
release installed, from its own checkout.
"""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import typer.main

import jaxsa
from jaxsa.cli.main import app

SAM_CONFIGS = [
    {},
    {"corFlag": 3, "stockRecruitmentModelCode": 2},
    {"obsCorStruct": ["ID", "US", "ID"], "initState": 1, "stockRecruitmentModelCode": 63},
    {"keyQpow": [[-1] * 8, [0] * 8, [-1] * 8], "stockRecruitmentModelCode": 1},
]


def arguments(function):
    """Each argument's name, whether it can be given by position, and whether it is required."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind != p.KEYWORD_ONLY, p.default is p.empty]
        for p in parameters
        if not p.name.startswith("_") and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def members(path):
    """The object at a dotted path and its public members, each with its arguments."""
    owner = pkgutil.resolve_name(path.replace("jaxsa.", "jaxsa:", 1) if is_lazy(path) else path)
    if inspect.ismodule(owner):
        own = [k for k, x in vars(owner).items() if getattr(x, "__module__", "") == owner.__name__]
        names = [name for name in getattr(owner, "__all__", own) if not name.startswith("_")]
        return {key: x for name in names for key, x in members(f"{path}.{name}").items()}
    found = {path: arguments(owner)}
    for base in inspect.getmro(owner) if inspect.isclass(owner) else ():
        if base.__module__.startswith("jaxsa"):
            for name in [*vars(base), *inspect.get_annotations(base)]:
                if not name.startswith("_"):
                    member = getattr(owner, name, None)
                    found[f"{path}.{name}"] = (
                        arguments(member) if inspect.isfunction(member) else []
                    )
    return found


def is_lazy(path):
    return path.count(".") == 1 or path.startswith("jaxsa.priors")


def commands():
    group = typer.main.get_command(app)
    return {
        name: sorted(flag for p in command.params for flag in [*p.opts, *p.secondary_opts])
        for name, command in group.commands.items()
    }


def parameter_names():
    """The keys of `fit.estimates`, and the names in tables, for each kind of built-in model."""
    package = Path(jaxsa.__file__).parent
    models = {str(own): jaxsa.sam(package / "simulated_example", own) for own in SAM_CONFIGS}
    models["template"] = jaxsa.build(package / "simulated_template")
    return {
        label: {
            "shapes": {name: list(p.shape) for name, p in model.parameters.items()},
            "names": model.names,
        }
        for label, model in models.items()
    }


def promised(path, text):
    """Its members that this text of the manual and the examples uses.

    Users are given most classes, and never make them. Their arguments are then not pinned.
    """
    kept = {}
    for name, listed in members(path).items():
        owner, _, last = name.rpartition(".")
        is_member = owner.rpartition(".")[2][0].isupper()
        if is_member and not re.search(rf"[.`]{last}\b", text):
            continue
        is_only_given = last[0].isupper() and not re.search(rf"\b{last}\(", text)
        kept[name] = None if is_only_given and owner != "jaxsa.priors" else listed
    return kept


if __name__ == "__main__":
    pages = [Path("README.md"), *Path("docs").rglob("*.md"), *Path("examples").rglob("*.py")]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    manual = re.findall(r"(?m)^::: (\S+)", Path("docs/api.md").read_text(encoding="utf-8"))
    paths = sorted({*manual, *(f"jaxsa.{name}" for name in jaxsa.__all__)})
    python = {path: promised(path, text) for path in paths}
    parts = {"python": python, "commands": commands(), "parameters": parameter_names()}
    lines = (
        f"{json.dumps(f'{part} {key}')}: {json.dumps(value)}"
        for part, entries in parts.items()
        for key, value in entries.items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
