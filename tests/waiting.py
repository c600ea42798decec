import time


def wait_until(condition, running=lambda: True, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert running(), "it ended too soon"
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
