import attrs
import pytest

import uqopt


@pytest.mark.parametrize("store", [None, b""], ids=["no store", "a store being made"])
def test_before_the_first_run(desk, store):
    if store is not None:
        desk.store.write_bytes(store)
    status = desk.status()
    assert (status["nfev"], status["fun"], status["success"]) == (0, None, False)
    assert status["params"] == {"a": 3, "b": 0}
    assert "has not started" in desk("status").stdout
    assert desk("export").stdout == "id,a,b,f,fun,status,violation,reason\n"
    assert desk("ask", "--pending").stdout == "id,a,b\n"
    assert desk.store.exists() == (store is not None)


def test_json_has_the_fields_of_a_result(desk):
    desk.write(constraints="g = { upper = 1 }")
    desk.ids("-n", 4)
    desk.tell("id,f,g\n0,5,1\n1,2,3\n2,failed,\n")
    status = desk.status()
    fields = {*attrs.fields_dict(uqopt.Result), "params", "converged", "message"} - {"history"}
    assert {name for name in fields if name[0] != "_"} <= status.keys()
    expected = {"x": [3, 0], "fun": 5, "success": True, "nfev": 3, "nfail": 1, "seed": 1}
    expected |= {"id": 0, "outputs": {"f": 5, "g": 1}, "pending": [3], "done": False}
    assert {key: status[key] for key in expected} == expected


def test_reading_leaves_a_read_only_store_as_it_is(desk):
    desk.ids("-n", 2)
    desk.tell("id,f\n0,5\n")
    desk.store.chmod(0o444)
    before = desk.store.read_bytes(), sorted(desk.folder.iterdir())
    assert "f = 5" in desk("status").stdout
    assert len(desk.rows("export")) == 1
    assert desk.ids("--pending") == [1]
    assert "read-only" in desk.refusal("ask", code=3)
    assert (desk.store.read_bytes(), sorted(desk.folder.iterdir())) == before


def test_an_export_can_be_told_again(desk):
    desk.write(constraints="g = { upper = 1 }")
    desk.ids("-n", 3)
    desk.tell("id,f,g[1],g[2]\n0,0.1,0.5,4\n1,-2e-300,0,0\n2,failed,,\n")
    exported = desk("export").stdout
    assert exported.splitlines()[:2] == [
        "id,a,b,f,g[1],g[2],fun,status,violation,reason",
        "0,3.0,0.0,0.1,0.5,4.0,0.1,ok,3.0,",
    ]
    assert "0 new results (2 told before" in desk.tell(exported)


def test_exported_columns_have_distinct_names_and_are_no_formulas(desk):
    variables = '"=1+1" = { start = 1 }\nstatus = { start = 2 }\nf = { start = 3 }'
    desk.write(variables=variables)
    desk.ids("-n", 1)
    desk.tell("id,f\n0,-4\n")
    assert desk("export").stdout.splitlines() == [
        "id,'=1+1,status,f,output.f,fun,run.status,violation,reason",
        "0,1.0,2.0,3.0,-4.0,-4.0,ok,0.0,",
    ]


def test_a_reader_that_leaves_early_gets_no_traceback(desk):
    with desk.start("export") as process:
        process.stdout.close()
        assert process.stderr.read() == ""


def test_under_noise_the_estimate_is_shown_beside_the_luckiest_run(desk):
    desk.simulate(study='method = "cmaes"\nbudget = 20\nnoisy = true\nseed = 1')
    assert "Recommended under noise" in desk("run").stdout
    assert desk.status()["recommended"] == uqopt.load_result(desk.store).recommended.tolist()
