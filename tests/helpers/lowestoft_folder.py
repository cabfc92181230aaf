"""A small hand-made Lowestoft folder in which every table is different."""

from numpy.testing import assert_array_equal

from jaxsa import Table

FILES = {
    "cn.dat": "Catch\n1 2\n2001 2004\n1 3\n1\n10 20 30\n11 0 31\n12 22 -1\nNA 23 33\n",
    "cw.dat": "\n1 3\n2001 2004\n1 3\n2\n0.5 1.5 2.5\n",
    "sw.dat": "Weight\n1 4\n2001 2005\n1 3\n2\n0.4 1.4 2.4\n",
    "nm.dat": "M\n1 5\n2001 2005\n1 3\n5\n0.21\n0.22\n0.23\n0.24\n0.25\n",
    "mo.dat": "Maturity\n1 6\n2001 2005\n1 3\n2\n0.1 0.6 1\n",
    "pf.dat": "F\n1 7\n2001 2005\n1 3\n3\n0.15\n",
    "pm.dat": "M\n1 8\n2001 2005\n1 3\n3\n0.35\n",
    "lf.dat": "Landed\n1 8\n2001 2004\n1 3\n3\n0.9\n",
    "lw.dat": "Landed\n1 8\n2001 2004\n1 3\n2\n0.6 1.6 2.6\n",
    "survey.dat": (
        "Surveys\n102\n"
        "3Q-IBTS\n2003 2005\n1 1 0.5 0.75\n1 2\n2 10 20\nNA 5 5\n4 -1 0\n"
        "SSB index\n2002 2003\n1 1 0 0\n-1 -1\n1 7\n1 8\n"
    ),
}


def write(folder, name=None, old="", new=""):
    """Write the folder, with one piece of text replaced in one file."""
    folder.mkdir(exist_ok=True)
    for file, text in FILES.items():
        if file == name:
            assert old in text
            text = text.replace(old, new, 1)
        (folder / file).write_text(text)
    return folder


def assert_same_data(first, second):
    for a, b in zip((first, *first.fleets), (second, *second.fleets), strict=True):
        for name, value in vars(a).items():
            if isinstance(value, Table):
                other = getattr(b, name)
                assert (value.years, value.ages) == (other.years, other.ages)
                assert_array_equal(value.values, other.values)
        assert getattr(a, "timing", None) == getattr(b, "timing", None)
