"""`staff_forecast`, the files that it reads, and `tokenpf staff`."""

import json
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
import tokenpf as tp
from scipy import stats
from tokenpf._cli import main

DESK = tp.SkillBased(
    {"juniors": tp.Pool(1, 1), "seniors": tp.Pool(1, 1.5)},
    {"sales": (1, ["juniors", "seniors"]), "café": (1, ["seniors"])},
)
COSTS = {"juniors": 1, "seniors": 2}
RATES = [[4.5, 2], [0, 0], [3, 0], [4.5, 2]]
TIMES = ["08:00", "08:30", "09:00", "=1+1"]


def level_of(solution, kind, within):
    return {
        "service_level": lambda: solution.service_level(within),
        "mean_wait": lambda: solution.waiting_time().mean(),
        "mean_sojourn": lambda: solution.sojourn_time().mean(),
        "abandonment": solution.abandonment_probability,
        "blocking": lambda: solution.blocking_probability,
    }[kind]()


@pytest.mark.parametrize(
    ("arguments", "targets"),
    [
        ({}, {"service_level": 0.8, "within": 0.3}),
        ({}, {"service_level": 0.999, "within": 0, "mean_wait": 1e-4}),
        ({"job_size": 2}, {"mean_sojourn": 4.1}),
        ({"capacity": 3}, {"blocking": 1e-3}),
        ({"capacity": 9}, {"service_level": 0.7, "within": 0.05, "blocking": 0.2}),
        ({"patience": 2}, {"service_level": 0.8, "within": 0.3, "abandonment": 0.05}),
        ({"patience": 30}, {"mean_wait": 20}),
        ({"patience": 0.01}, {"service_level": 0.5, "within": math.inf}),
        ({"patience": 1, "capacity": 8}, {"service_level": 0.4, "within": 0.1, "mean_wait": 1}),
        ({"patience": tp.Fixed(1)}, {"service_level": 0.8, "within": 0.3, "abandonment": 0.01}),
        ({"patience": stats.lomax(0.8)}, {"service_level": 0.6, "within": 0, "mean_wait": 0.3}),
        ({"patience": stats.gamma(0.3)}, {"abandonment": 0.2, "mean_wait": 0.1}),
        ({"patience": tp.Empirical([0, 0.1, 2])}, {"service_level": 0.7, "within": 0.1}),
        ({"patience": stats.uniform(1, 2)}, {"abandonment": 1e-3}),
        ({"patience": stats.lognorm(1)}, {"abandonment": 0.05}),
        # The formulas leave these to the search.
        ({"patience": 0}, {"abandonment": 0.02}),
        ({"patience": 1e7}, {"service_level": 0.8, "within": 0.3}),
        ({"patience": 5}, {"mean_sojourn": 2.05}),
    ],
)
@pytest.mark.parametrize("rates", [[1e-3, 0.5, 3], [47.3, 20], [1500]])
def test_each_row_of_one_pool_is_what_staff_gives(arguments, targets, rates):
    table = tp.staff_forecast(tp.MMK(1, 3, service_rate=0.5, **arguments), rates, **targets)
    assert next(iter(table)) == "servers" and {*table} - {"servers"} == {*targets} - {"within"}
    for row, rate in enumerate(rates):
        staffed = tp.staff(tp.MMK(rate, 3, service_rate=0.5, **arguments), **targets)
        assert table["servers"][row] == staffed.servers
        for kind in list(table)[1:]:
            level = level_of(staffed.solve(), kind, targets.get("within"))
            assert table[kind][row] == pytest.approx(level, rel=1e-8)


def test_each_row_of_two_teams_is_what_staff_gives():
    table = tp.staff_forecast(DESK, RATES, costs=COSTS, service_level=0.8, within=0.1, mean_wait=1)
    for row in 0, 2, 3:
        classes = {
            k: (r, DESK.classes[k][1]) for k, r in zip(DESK.classes, RATES[row], strict=True)
        }
        model = tp.SkillBased(DESK.servers, classes)
        staffed = tp.staff(model, costs=COSTS, service_level=0.8, within=0.1, mean_wait=1)
        assert [table[pool][row] for pool in COSTS] == [staffed.servers[p].size for p in COSTS]
        wait = staffed.solve().waiting_time("sales").mean()
        assert table["mean_wait[sales]"][row] == pytest.approx(wait)
    worst = np.minimum(table["service_level[sales]"], table["service_level[café]"])
    assert (table["service_level"] == worst).all()
    assert [column[1] for column in table.values()] == [0, 0, 1, 0, 1, 1, 0, 0]


@pytest.mark.parametrize("patience", [None, 1])
def test_rows_may_differ_widely_in_their_mix(patience):
    def centre(sales, support):
        classes = {"sales": (sales, ["a", "b"]), "support": (support, ["b"])}
        return tp.SkillBased({"a": tp.Pool(1, 1), "b": tp.Pool(1, 1)}, classes, patience=patience)

    aims = {"costs": {"a": 1, "b": 2}, "service_level": 0.8, "within": 0.1}
    table = tp.staff_forecast(centre(1, 1), [[300, 0], [1, 150]], **aims)
    alone = tp.staff(centre(1, 150), **aims).servers
    assert [table[pool][1] for pool in "ab"] == [alone[pool].size for pool in "ab"]


def test_classes_that_share_one_pool_set_targets_only_where_they_arrive():
    model = tp.SkillBased({"all": tp.Pool(0, 1)}, {"a": (1, ["all"]), "b": (1, ["all"])})
    table = tp.staff_forecast(model, [[4, 0], [3, 1], [0, 0]], mean_wait={"a": 1, "b": 0.1})
    assert table["all"].tolist() == [5, 7, 0]


@pytest.fixture(scope="module")
def expected():
    return tp.staff_forecast(DESK, np.array(RATES), costs=COSTS, mean_wait=0.1)


def lines(delimiter=",", mark=".", header=("time", "sales", "café")):
    rows = [
        [t, *(str(r).replace(".", mark) for r in row)] for t, row in zip(TIMES, RATES, strict=True)
    ]
    return [delimiter.join(cells) for cells in [header, *rows]]


def assert_same(table, expected, labels=("time",)):
    assert list(table) == [*labels, *expected]
    assert all(table[label].tolist() == TIMES for label in labels)
    assert all((table[name] == expected[name]).all() for name in expected)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("\n".join(lines()), "utf-8-sig"),
        ("\n".join([*lines()[:3], lines()[0], *lines()[3:]]), "utf-8"),
        ("\n".join([lines()[0], ",(per min),calls/min", *lines()[1:], "Source: sales"]), "utf-8"),
        ("\r\n".join(["Week 3", "", *lines(";", ","), ";;", "Total;12;4"]), "cp1252"),
        ("\n\n".join(lines("\t", header=("time", "SALES (per min)", "Café per minute"))), "utf-16"),
        (f"time,{','.join(TIMES)}\nsales,4.5,0,3,4.5\ncafé,2,0,0,2\ntotal,6.5,0,3,6.5", "utf-8"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(encoding|read as)")
def test_a_text_file_is_read_as_planners_write_it(tmp_path, expected, text, encoding):
    (file := tmp_path / "week.csv").write_bytes(text.encode(encoding))
    assert_same(tp.staff_forecast(DESK, file, costs=COSTS, mean_wait=0.1), expected)


def test_frames_mappings_and_workbooks_are_read_by_their_headings(tmp_path, expected):
    frame = pd.DataFrame(RATES, columns=["sales", "café"]).assign(time=TIMES).iloc[:, ::-1]
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("week")
    for row in [list(frame), *frame.values.tolist()]:
        sheet.append(row)
    sheet["A5"].data_type = "s"
    book.save(tmp_path / "week.xlsx")
    records = frame.to_records(index=False), frame.to_dict("records"), frame.to_dict("list")
    for source in frame, *records, tmp_path / "week.xlsx":
        assert_same(tp.staff_forecast(DESK, source, costs=COSTS, mean_wait=0.1), expected)


@pytest.mark.parametrize(
    "text", ["Plan\nhour,arrival rate\n1,0\n2,4", "rate\n0\n4", "slot,web\n1,0\n2,4", "0\n4"]
)
def test_an_only_class_need_not_be_named(tmp_path, text):
    (file := tmp_path / "day.csv").write_text(text)
    assert tp.staff_forecast(tp.MMK(1, 1), file, mean_wait=0.1)["servers"].tolist() == [0, 7]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"calls": [4]}, "'calls' is read as arrivals in the model's unit of time"),
        ({"rate": [4], "AHT": [180]}, "the model has no class 'AHT'"),
    ],
)
def test_a_column_that_may_be_misread_warns(columns, words):
    with pytest.warns(UserWarning, match=words):
        assert tp.staff_forecast(tp.MMK(1, 1), columns, mean_wait=0.1)["servers"] == [7]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ([], "no rows"),
        ([1, 2], "row 0 of the forecast must be a list"),
        ([[1, 2], [1]], "row 1 of the forecast has 1 rates for 2 classes"),
        ([[1, 2], [1, -2]], "row 1 of the forecast's column 'café' must be .* not -2"),
        ([[math.nan, 2]], "not nan"),
        ({"sales": [1], "cafe": [1]}, "no column for class 'café'; did you mean 'cafe'"),
        ({"sales": [1], "café": [1, 2]}, "differ in length"),
        ({"sales": [1], "café": [1], "juniors": ["a"]}, "two columns 'juniors'"),
        ("time,sales,café\n8:00,1,\n", r"week\.csv: row 2, column C must be a number, not empty"),
        ("time,sales,café\n", "a header, but no rows"),
        ("time,sales,other\n8:00,1,2", "no column for class 'café'"),
        ("sales,sales,café\n1,1,2", "could each be the arrival rates of class 'sales'"),
        ("time,sales,café\n8:00,2,5,3", "row 2, column D holds '3', but has no heading"),
        ("time,skill,rate\n8:00,sales,2\n8:00,café,3", "column B lists the classes; pivot"),
        ("sales/h,café/min\n1,2", "in different units"),
        ("sales\tcafé\n1,500\t2", "set decimal"),
        ("", "empty|no rows"),
    ],
)
def test_a_bad_forecast_is_refused_with_its_place(tmp_path, source, words):
    if isinstance(source, str):
        (tmp_path / "week.csv").write_text(source)
        source = tmp_path / "week.csv"
    with pytest.raises(tp.ModelError, match=words):
        tp.staff_forecast(DESK, source, mean_wait=0.1)


def test_a_row_that_cannot_be_staffed_is_named():
    with pytest.raises(tp.ModelError, match=r"row 1 of the forecast: .*class 'café'.*mean_wait=2"):
        tp.staff_forecast(DESK, [[1, 0.1], [1, 2]], costs={"juniors": 1}, mean_wait=2)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DESK.save("desk.toml")
    (tmp_path / "week.csv").write_text("\n".join(lines()))

    def run(arguments):
        return main(["staff", "desk.toml", *arguments.split()]), *capsys.readouterr()

    return run


def test_the_command_staffs_a_model(command):
    flags = "--service-level 0.8 --service-level café=0.95 --within 0.1 --cost seniors=2"
    status, out, err = command(f"{flags} --set classes.sales.rate=5 --format json")
    model = tp.load("desk.toml", **{"classes.sales.rate": 5})
    levels = {"sales": 0.8, "café": 0.95}
    staffed = tp.staff(model, costs={"seniors": 2}, service_level=levels, within=0.1)
    (row,) = json.loads(out)["rows"]
    assert (status, err, row["juniors"], row["seniors"]) == (
        0,
        "",
        1,
        staffed.servers["seniors"].size,
    )
    assert row["service_level[café]"] == pytest.approx(staffed.solve().service_level(0.1, "café"))


def test_the_command_staffs_a_forecast_and_keeps_text_as_text(command, expected, tmp_path):
    flags = "--forecast week.csv --mean-wait 0.1 --cost juniors=1 --cost seniors=2"
    status, out, err = command(f"{flags} --format csv --plot week.png")
    assert (status, err) == (0, "")
    assert out.splitlines()[4].startswith(
        f"'=1+1,{expected['juniors'][3]},{expected['seniors'][3]},"
    )
    assert (tmp_path / "week.png").read_bytes().startswith(b"\x89PNG")
    assert command(flags)[1].splitlines()[3].split() == ["08:30", "0", "0", "0", "0", "0"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "at least one target"),
        ("--mean-wait fast", "not 'fast'"),
        ("--mean-wait sale=1", "unknown class 'sale' in --mean-wait"),
        ("--mean-wait 1 --mean-wait 2", "given twice"),
        ("--mean-wait 1 --cost 2", "takes POOL=X"),
        ("--mean-wait 1 --plot a.png", "--plot goes with --forecast"),
        ("--mean-wait 1 --forecast none.csv", "none.csv"),
    ],
)
def test_the_command_refuses_in_one_line(command, arguments, words):
    status, out, err = command(arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and words in err
