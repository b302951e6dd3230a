import pytest

A_AND_B = "a = { lower = %d, upper = 5, start = %d }\nb = { lower = -5, upper = 5 }"


@pytest.mark.parametrize("command", ["check", "ask"])
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"study": 'method = "cmeas"'},
            "[study] method: unknown value 'cmeas'. Did you mean 'cmaes'",
        ),
        ({"study": "bugdet = 5"}, "[study] unknown key 'bugdet'. Did you mean 'budget'"),
        ({"options": "populaton = 5"}, "[options] method 'cmaes' has no option 'populaton'. Did"),
        ({"options": "population = 0"}, "[options] population: expected an integer"),
        ({"options": 'sampler = "x"'}, "[options] sampler: unknown value 'x'"),
        ({"options": "history = false"}, "[options] method 'cmaes' has no option 'history'"),
        (
            {"study": 'method = "gso"', "variables": "a = { start = 0 }"},
            "[study] method = 'gso': GridSearch needs finite bounds",
        ),
        (
            {"study": 'method = "restarts"', "options": 'strategy = "pso"\noptions.size = 3'},
            "[options] ParticleSwarm has no option 'size'",
        ),
        ({"study": 'method = "least-squares"'}, "[objective] method 'least-squares' needs match"),
        (
            {"study": 'method = "nelder-mead"', "constraints": "g = { equal = 1 }"},
            "[constraints] g: method 'nelder-mead' cannot use equal",
        ),
    ],
)
def test_a_fault_names_file_and_key_and_leaves_no_store(desk, command, tables, message):
    desk.write(**tables)
    assert f"Error: {desk.path}: {message}" in desk.refusal(command)
    assert not desk.store.exists()


def test_options_reach_the_strategy(desk):
    desk.write(options="population = 11")
    assert len(desk.ids()) == 1 + 11


def test_a_missing_study_file(desk):
    desk.path.unlink()
    assert "study.toml: cannot be read: No such file" in desk.refusal("status")


@pytest.mark.parametrize("command", ["check", "ask", "status", "export"])
def test_a_file_that_is_no_store_is_left_alone(desk, command):
    desk.store.write_text("my notes, under an unlucky name")
    assert "is not a uqopt store" in desk.refusal(command, code=3)
    assert desk.store.read_text() == "my notes, under an unlucky name"


@pytest.mark.parametrize("command", ["check", "ask"])
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"objective": 'minimize = "g"'}, "[objective] minimize was 'f', and is now 'g'"),
        (
            {"objective": "match = { f = 1 }"},
            "match.f is new; [objective] minimize = 'f' was removed",
        ),
        ({"constraints": "g = { upper = 2 }"}, "[constraints] g: upper was 1, and is now 2"),
        ({"options": "population = 9"}, "population was None, and is now 9"),
        ({"study": 'method = "ce"'}, "strategy was 'CMAES'"),
        (
            {"variables": A_AND_B % (-6, 3)},
            "variable 'a': lower was -5.0, and is now -6.0. Change it back, or name another store",
        ),
        (
            {"variables": A_AND_B % (-5, 2)},
            "start was [3.0, 0.0], and is now [2.0, 0.0]",
        ),
    ],
)
def test_a_change_that_would_spoil_the_results_is_refused(desk, command, tables, message):
    desk.write(constraints="g = { upper = 1 }")
    desk.ids("-n", 1)
    desk.tell("id,f,g\n0,4,0\n")
    before = desk.store.read_bytes()
    desk.write(**tables)
    assert message in desk.refusal(command, code=3)
    assert desk.status()["fun"] == 4
    assert desk.store.read_bytes() == before


def test_changed_measurements_are_refused(desk):
    desk.write(objective='match = { f = { file = "rig.csv" } }')
    desk.results("f\n1\n2\n", name="rig.csv")
    desk.ids("-n", 1)
    desk.results("F\r\n1.0\r\n2.0\r\n", name="rig.csv")
    assert desk.ids("-n", 1) == [1]
    desk.results("f\n1\n3\n", name="rig.csv")
    assert "[objective] match.f: not as it was" in desk.refusal("ask", code=3)


def test_a_changed_reader_or_copied_file_warns_once(desk):
    desk.results("1", name="table")
    desk.simulate(keys='copy = ["table"]')
    desk.ids("-n", 1)
    desk.simulate(keys='copy = ["table"]\ntimeout = 9')
    assert desk("ask", "-n", 1).stderr == ""
    desk.results("2", name="table")
    desk.simulate(keys='copy = ["table"]\nenv.A = "b"', outputs='f = { after = "f", column = 2 }')
    assert "has changed: env, output f, file table. " in desk("ask", "-n", 1).stderr
    assert desk("ask", "-n", 1).stderr == ""


def test_a_size_beyond_any_memory(desk):
    desk.write(options=f"population = {10**17}")
    assert "out of memory" in desk.refusal("ask", code=3)


def test_a_changed_template_or_seed_only_warns(desk):
    desk.simulate()
    desk.ids("-n", 1)
    desk.simulate('print "f =", a', study='method = "cmaes"\nbudget = 9\nseed = 2')
    said = desk("ask", "-n", 1).stderr
    assert "the simulator has changed: template model.awk." in said
    assert "[study] seed: the study began with 1" in said
