import json

import pandas as pd

import ocs_conic as ocs

TREES = pd.DataFrame({"id": ["<b>x", "007", "c"], "sire": ["p", "p", None], "dam": "0", "ebv": [3, 2, 1]})


def test_the_plan_keeps_the_users_columns_even_those_named_like_ours():
    frame = TREES.assign(site=list("uvw"), ramets=[9, 9, 9])
    plan = ocs.solve(ocs.Problem(frame, status_number=1, ramets=4, max_contribution=0.75)).plan
    assert plan.to_dict("list") == {
        "id": ["<b>x", "007"],
        "sire": ["p", "p"],
        "dam": ["", ""],
        "ebv": [3, 2],
        "contribution": [0.75, 0.25],
        "ramets": [3, 1],
        "site": ["u", "v"],
        "input_ramets": [9, 9],
    }


def test_every_status_gives_strict_json_with_the_promised_keys():
    promised = {"status", "method", "gain", "coancestry", "status_number", "bound", "gap", "n_selected"}
    for options in ({"status_number": 1}, {"minimize_coancestry": True}, {"status_number": 9}):
        record = json.loads(json.dumps(ocs.solve(ocs.Problem(TREES, **options)).to_dict(), allow_nan=False))
        assert promised | {"contributions", "seconds"} <= record.keys()
        assert ("min_coancestry" in record) == (record["status"] == "infeasible")


def test_ids_stay_text_in_a_notebook():
    page = ocs.solve(ocs.Problem(TREES, status_number=1, max_contribution=0.6))._repr_html_()
    assert "&lt;b&gt;x" in page
    assert "<b>" not in page
