def test_check_shows_what_went_in_and_came_out_and_stores_nothing(desk):
    desk.simulate(constraints="f = { upper = 5 }")
    done = desk("check")
    assert "a = 3.0; b = 0.0" in done.stdout
    assert "awk -f model.awk" in done.stdout
    assert "f  8  minimized, at most 5, not met" in done.stdout
    assert "is valid" in done.stderr
    assert not desk.store.exists()
    assert not list(desk.folder.glob("study.runs/*"))
    desk("check", "--keep")
    assert [log.read_text() for log in desk.folder.glob("study.runs/*/stdout.log")] == ["f = 8\n"]


def test_a_failed_trial_shows_what_could_be_read(desk):
    desk.simulate('print "g = 2"', outputs='f = { after = "f" }\ng = { after = "g" }')
    done = desk("check", code=1)
    assert "f  not read\n  g  2\n" in done.stdout
    assert "The trial run failed: output 'f' is missing" in done.stderr


def test_every_output_that_cannot_be_read_is_explained(desk):
    desk.simulate('print "g = none"', outputs='f = { after = "f" }\ng = { after = "g" }')
    assert "g is not a number: in standard output, got 'none'" in desk("check", code=1).stdout


def test_of_a_long_template_only_the_filled_lines_are_shown(desk):
    desk.simulate("# mesh\n" * 500 + 'print "f =", {{ a:.2f }}')
    printed = desk("check").stdout
    assert '502 | print "f =", 3.00' in printed
    assert "# mesh" not in printed


def test_oversights_are_pointed_out(desk):
    variables = desk.tables["variables"] + "\nc = { lower = 0, upper = 1 }"
    desk.simulate(study="seed = 1", variables=variables)
    said = desk("check").stderr
    assert "no template or command uses c" in said
    assert "has no budget" in said


def test_without_a_simulator_it_names_the_columns_to_tell(desk):
    desk.write(constraints="g = { upper = 5 }")
    assert "`uqopt tell` reads: id, f, g." in desk("check").stderr
    desk.write(objective="match.T = [1, 2, 3]")
    assert "reads: id, T[1] to T[3], g." in desk("check").stderr


def test_formats_are_judged_before_the_first_run(desk):
    desk.simulate('print "f =", {{ a:4.2f }} + {{ b:.0f }}')
    said = desk("check").stderr
    assert "model.awk.tpl, line 2: {{ a:4.2f }} can overflow its width of 4" in said
    assert "{{ b:.0f }} loses precision" in said
