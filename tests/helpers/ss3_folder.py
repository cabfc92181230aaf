"""The files of a small, made-up model of Stock Synthesis: one sex, a fishery and a survey."""

YEARS, CATCH = range(2001, 2009), [100, 300, 500, 600, 400, 200, 0, 150]
INDEX = {2002: 900.0, 2005: 500.0, 2008: 700.0}


def long_line(low, high, start, phase=-1, prior="0 0 0", variation="0 0 0 0 0 0 0"):
    return f"{low} {high} {start} {prior} {phase} {variation}"


def fixed(*values):
    return "\n".join(long_line(-999, 999, value) for value in values)


def texts():
    catches = "\n".join(f"{year} 1 1 {x} 0.05" for year, x in zip(YEARS, CATCH, strict=True))
    indices = "\n".join(f"{year} 7 2 {x} 0.2" for year, x in INDEX.items())
    starter = "model.dat\nmodel.ctl\n0 0 1 0 0 0\n1 0\n1 10 0 1 0\n-1 -1 0\n1e-4 0\n"
    starter += "1 1 1 1 4 3 5\n0 0 0 3.30"
    data = f"""2001 2008 1 12 2 1 1 6 1 2
1 -1 1 1 0 Trawl
3 1 1 1 0 Acoustic
{catches}
-9999 0 0 0 0
1 1 0 0
2 1 0 0
{indices}
-9999 0 0 0 0
0 0
2 10 10 70  # the population's bins
1
-1 1e-4 0 0 0 0 1
-1 1e-4 0 0 0 0 1
3 20 40 60
2003 7 1 0 0 40 5 20 15
-9999 0 0 0 0 0 0 0 0
3 1 2 3 1
{"-1 " * 7}
{"0.001 " * 7}
-1 1e-4 0 0 0 0 1
-1 1e-4 0 0 0 0 1
1
2004 7 2 0 0 1 3 3 20 4 12 4
2004 7 -2 0 0 1 -1 -1 20 4 12 4
-9999 0 0 0 0 0 0 0 0 0 0 0
0 0 0 0 0 0
999"""
    control = f"""0 1 1
4 1 1 0
1 1 1 0
1 1 2005 2008  # a block
1 1 1 1 1 1
0  # natural mortality
1 1 999 -998 0 0 0  # growth
2 1 1 0 1
{long_line(0.05, 1, 0.25, prior="0.2 0.1 6")}
{fixed(20, 70, 0.3, 0.12, 0.12, 1e-5, 3, 2.5, -2, 1, 0, 1, 0.5)}
{"0 " * 10}
3 0 0  # the stock-recruit curve
{long_line(3, 12, 7, 1)}
{fixed(0.8, 0.5, 0, 0)}
1 2001 2007 2 0
0.3 -2001
3 3 6  # the F method
2 1 0 0 0 1
-9999 0 0 0 0 0
{fixed(0)}
0 0 0 0
0 0 0 0
12 0 0 0
10 0 0 0
{long_line(1, 5, 2, 2, variation="0 0 0 0 0 1 2")}
{fixed(1.5)}
1 5 3 0 0 0 2
0 0
-9999 0 0
1 1
-9999 0 0 0 0
0
999"""
    forecast = "0 2 0.4 0.4\n" + "0 " * 10 + "1\n-1"
    return {"starter.ss": starter, "model.dat": data, "model.ctl": control, "forecast.ss": forecast}


def write(folder, *changes):
    """Each change is a file, some of its text, and what to put in its place."""
    files = texts()
    for name, old, new in changes:
        assert old in files[name]
        files[name] = files[name].replace(old, new, 1)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder
