"""Finds every template of a message in the package. Run it to print those that `fr.po` lacks."""

import ast
import re
import sys
from pathlib import Path

from babel.messages.catalog import Catalog
from babel.messages.pofile import read_po, write_po

import jaxsa
from jaxsa.advice.reference_points import catalogue

PACKAGE = Path(jaxsa.__file__).parent
# An entry with this comment is for a name that comes from a table or from the user.
LOOKED_UP = "A name."


def _in_calls(path):
    for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if not isinstance(call, ast.Call) or not call.args:
            continue
        function, first = ast.unparse(call.func), call.args[0]
        is_of_report = path.parent.name == "report" and re.search(r"\bwords$|^self$", function)
        if function == "Plural" and isinstance(first, ast.Constant):
            yield first.value, call.args[1].value
        elif function in ("Message", "template") or is_of_report:
            assert not isinstance(first, ast.JoinedStr), f"{path}, line {call.lineno}"
            if isinstance(first, ast.Constant):
                yield first.value


def in_use():
    """Each template, or for a message with a plural both of its forms."""
    used = [text for path in sorted(PACKAGE.rglob("*.py")) for text in _in_calls(path)]
    page = (PACKAGE / "report/template.html").read_text(encoding="utf-8")
    used += re.findall(r'words\("(.*?)"', page)
    used += [text for entry in catalogue.ENTRIES.values() for text in (entry.meaning, entry.absent)]
    for table in (catalogue.LABELS, catalogue.LACKS, catalogue.OF_PRODUCTION):
        used += table.values()
    return [text for text in dict.fromkeys(used) if text]


def french():
    """The entries of the catalogue, by their English."""
    with (PACKAGE / "report/fr.po").open("rb") as file:
        return {entry.id: entry for entry in read_po(file, abort_invalid=True) if entry.id}


if __name__ == "__main__":
    lacking, translated = Catalog("fr"), french()
    for text in in_use():
        if text not in translated:
            lacking.add(text)
    write_po(sys.stdout.buffer, lacking, width=0, omit_header=True)
