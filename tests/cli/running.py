"""Run the command in this process, on small files."""

import json

from typer.testing import CliRunner

from ocs_conic.cli import app

TREES = """id,sire,dam,ebv,height,site
p,0,0,,,
007,p,q,5,1,north
b,p,q,4,2,north
c,p,r,3,4,south
d,s,r,2,3,south
e,s,t,1,6,south
f,0,0,0,5,east
"""
HERD = (
    "id,sire,dam,ebv,sex,age\na,p,q,4,m,1\nb,p,r,3,m,2\nc,p,q,3,f,1\nd,s,r,2,f,2\ne,0,0,0,f,1\nf,0,0,0,m,1\n"
)


def run(line, code=0):
    outcome = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome


def record(line, code=0):
    return json.loads(run(f"{line} --json", code).stdout)


def enter(tmp_path, monkeypatch):
    """Work in a folder that holds trees.csv and herd.csv."""
    (tmp_path / "trees.csv").write_text(TREES)
    (tmp_path / "herd.csv").write_text(HERD)
    monkeypatch.chdir(tmp_path)
    return tmp_path
