from epimodels.runs.progress import _Log


def test_a_long_stage_says_how_much_is_left():
    log = _Log()
    lines = [log.line("Warm-up", done, 1000, 0.3 * done) for done in (0, 50, 100, 150, 900)]
    assert lines == [
        "Warm-up",
        None,
        "Warm-up: 100 of 1,000, about 4 min left in this stage",
        None,
        "Warm-up: 900 of 1,000, about 30 s left in this stage",
    ]
