import pandas as pd
import pytest

import vestan
from tests.support import model_of

BAD = """\
subject,interval,vaccine,days,contacts,subset
a,1,0,180,3,5
a,1,0,180,3,1
b,1,0,0,3,1
b,2,1,180,2.5,1
"""


def table(**changes):
    rows = {"subject": ["a", "a", "b"], "interval": [1, 2, 1], "days": 180, "vaccine": [1, 1, 0]}
    rows |= {"contacts": 4, "subset": 1, "infected": [0, 1, 0], "incarcerated": 0}
    return pd.DataFrame({**rows, "subtype": ["", "E", ""], **changes})


def test_every_kind_of_problem_is_listed_at_once(run, tmp_path):
    (tmp_path / "bad.csv").write_text(BAD)
    result = run("check", tmp_path / "bad.csv")
    assert result.exit_code == 2
    assert result.stdout == ""
    message = " ".join(result.stderr.split())
    for words in (
        "has 6 problems",
        "column infected: is missing",
        "column subset: must not be above contacts row 2 (subject a, interval 1): subset 5",
        "duplicate within a subject row 3 (subject a, interval 1): repeats row 2",
        "column days: must be a positive number row 4 (subject b, interval 1): found '0'",
        "column vaccine: the arm must not change within a subject row 5",
        "column contacts: must be a whole number from 0 to 1,000,000 row 5",
    ):
        assert words in message


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"infected": [1, 0, 0], "subtype": ["E", "", ""]}, "after a subject's infection\n +row 1"),
        ({"interval": [2, 1, 1]}, "after a subject's infection\n +row 0"),
        ({"subject": ["a", "a", " "]}, "subject: must not be empty\n +row 2"),
        ({"subject": ["a", "a", "#REF!"]}, "subject: must not be a spreadsheet's error"),
        ({"days": [180, None, 180]}, "row 1 .*found an empty cell"),
        ({"days": [180, "inf", 180]}, "days: must be a positive number"),
        ({"contacts": [4, -9, 4]}, "contacts: must be a whole number"),
        ({"vaccine": [2, 2, 1]}, "vaccine: must be 0 or 1"),
        ({"incarcerated": [0, 1, 0]}, "history must not change"),
        ({"subtype": ["", "", ""]}, "must be E, B or U on an infected row"),
        ({"subtype": ["B", "E", ""]}, "must be empty where infected is 0"),
        ({"subtype": ["", "C", ""]}, "found 'C'"),
    ],
    ids=str,
)
def test_each_rule(changes, message):
    with pytest.raises(vestan.InputError, match=message):
        vestan.check(model_of("vax003_subtype"), table(**changes))


def test_a_long_list_of_rows_is_cut_and_counted():
    rows = pd.DataFrame({"subject": range(50), "interval": 1, "days": -1, "contacts": 1})
    with pytest.raises(vestan.InputError, match="and 45 more"):
        vestan.read_trial(rows)


def test_errors_use_the_users_column_name():
    with pytest.raises(vestan.InputError, match=r"column LEN \(days\)"):
        vestan.read_trial(table(LEN=0), columns={"days": "LEN"})


def test_infection_without_reported_contacts_is_valid_unless_reports_are_exact():
    silent = table(contacts=0, subset=0)
    assert len(vestan.check(model_of("vax004"), silent)) == 3
    with pytest.raises(vestan.InputError, match=r"contacts: must be above 0.*\n +row 1"):
        vestan.check(model_of("vax004", reports="exact"), silent)
    with pytest.raises(vestan.InputError, match="subset: must be above 0"):
        vestan.check(model_of("vax003", reports="exact"), table(subset=0))


def test_a_submodel_is_left_out_only_on_request():
    trial = vestan.read_trial(table().drop(columns=["subset", "infected", "vaccine", "subtype"]))
    with pytest.raises(vestan.InputError, match=r"(?s)--no-subset.*--no-outcome"):
        vestan.check(model_of("vax004"), trial)
    assert len(vestan.check(model_of("vax004", subset=False, outcome=False), trial)) == 3


def test_a_column_that_the_model_does_not_use_is_not_judged():
    assert len(vestan.check(model_of("vax004", subset=False), table(subset="junk"))) == 3
