"""What `stability()` claims with patience and beyond the product form, and pools of size 0."""

import numpy as np
import pytest
import tokenpf as tp

SERVERS = {"old": tp.Pool(3, 1), "new": tp.Pool(2, 2)}


def test_only_the_classes_that_never_leave_count():
    classes = {"gold": (3, ["new"]), "tin": (30, ["old"])}
    assert tp.SkillBased(SERVERS, classes, patience={"tin": 1}).stability() == tp.Stability(
        True, 10, ("old",)
    )
    assert tp.SkillBased(SERVERS, classes, patience={"gold": 1}).stability().stable is False


@pytest.mark.parametrize(("rate", "lacking"), [(3, 1), (3.5, 1), (4, 2), (1000.2, 998)])
def test_an_unstable_model_says_how_many_servers_it_lacks(rate, lacking):
    with pytest.raises(tp.UnstableError, match=f"add at least {lacking} more server"):
        tp.MMK(rate, 3).solve()
    assert tp.MMK(rate, 3 + lacking).stability().stable
    assert not tp.MMK(rate, 2 + lacking).stability().stable


@pytest.mark.parametrize(
    ("load", "arguments", "stable"),
    [
        (0.9, {"copies": "identical"}, None),
        (1.1, {"copies": "identical"}, False),
        # The faster of two heavy-tailed copies takes far less than a mean size.
        (1.1, {"job_size": tp.Hyperexponential(1, 10)}, None),
        (0.9, {"job_size": 2}, True),
    ],
)
def test_stability_claims_only_what_it_knows(load, arguments, stable):
    found = tp.RedundancyD(6, 2, cancel="completion", load=load, **arguments).stability()
    assert found.stable is stable
    assert found.load == pytest.approx(load)


def test_an_empty_pool_changes_no_answer():
    classes = {"gold": (1, ["none", "new"]), "idle": (0, ["none"]), "tin": (2, ["old", "new"])}
    padded = tp.SkillBased({"none": tp.Pool(0, 5), **SERVERS}, classes).solve()
    plain = tp.SkillBased(SERVERS, {"gold": (1, ["new"]), "tin": (2, ["old", "new"])}).solve()
    assert padded.waiting_time("tin").mean() == plain.waiting_time("tin").mean()
    assert list(padded.per_server()["utilization"]) == [0, *plain.per_server()["utilization"]]
    assert np.array_equal(padded.matching_rates()[[0, 2], 1:], plain.matching_rates())


def test_a_class_without_servers_is_unstable():
    model = tp.SkillBased({"none": tp.Pool(0, 2), "one": 1}, {"gold": (5, ["none"])})
    with pytest.raises(tp.UnstableError, match=r"'none'.*add at least 3 more servers"):
        model.solve()


def test_a_question_may_name_an_empty_pool():
    classes = {"gold": (1, ["none", "new"]), "idle": (0, ["none"])}
    solution = tp.SkillBased({"none": tp.Pool(0, 5), **SERVERS}, classes).solve()
    assert solution.assignment_rule("gold", {"none": 0, "new": 1}) == {"new": 1}
    with pytest.raises(tp.ModelError, match="'none' 1 times, but it has only 0 tokens"):
        solution.probability([("none", 0)])
    with pytest.raises(tp.ModelError, match="'idle' has no server"):
        solution.assignment_rule("idle", [])
