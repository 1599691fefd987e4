"""A process forks while another of its threads is stopped at some point of compiling."""

import os
import subprocess
import sys

import pytest

# The thread waits at its point until the fork is over, or is seen to wait for the thread.
SCRIPT = """
import faulthandler, gc, os, sys, threading
import fracdde as fd
from tests.kernels.runs import generating

file, function = sys.argv[1:]
reached, forked = threading.Event(), threading.Event()

def fork_is_waiting():
    frame = sys._current_frames()[threading.main_thread().ident]
    while frame and not frame.f_code.co_filename.endswith("forks.py"):
        frame = frame.f_back
    return frame is not None

def pause():
    if not reached.is_set():
        reached.set()
        while not (forked.wait(0.2) or fork_is_waiting()):
            pass

def watch(frame, event, _):
    if frame.f_code.co_name == function and frame.f_code.co_filename.endswith(file):
        sys.setprofile(None)
        if function in ("finalize_object", "_dispose"):  # go on until llvmlite holds its lock
            sys.modules["llvmlite.binding.ffi"].register_lock_callback(pause, lambda: None)
        else:
            pause()

def solve():
    run = fd.solve(fd.Model({"x": "-x(t - 1)"}, 1, history={"x": 1}), 2, dt=1 / 64)
    assert abs(run.y[0, -1] + 0.5) < 1e-3  # x = 1 - t + (t - 1)^2 / 2, by the method of steps
    return "llvmlite" in sys.modules

def interrupted():
    sys.setprofile(watch)
    solved.append(solve())
    gc.collect()

def in_thread(work):
    thread = threading.Thread(target=work)
    thread.start()
    return thread

with generating(True):
    solved, _ = [], (fd.solve, fd.Model)
    thread = in_thread(interrupted)
    assert reached.wait(60), "the thread never came to that point"
    if not (child := os.fork()):
        faulthandler.dump_traceback_later(30, exit=True)
        solved = [solve()]
        in_thread(lambda: solved.append(solve())).join()
        os._exit(solved != [True, True])
    forked.set()
    thread.join()
    assert os.waitpid(child, 0)[1] == 0, "the child failed"
    in_thread(lambda: solved.append(solve())).join()
    assert solved == [True, True]
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.parametrize(
    ("file", "function"),
    [
        ("expressions.py", "__init__"),
        ("system.py", "_cell_values"),
        ("steps.py", "<module>"),
        ("steps.py", "steps_text"),
        ("executionengine.py", "<module>"),
        ("executionengine.py", "finalize_object"),
        ("executionengine.py", "_dispose"),
    ],
)
def test_the_child_and_the_parent_both_go_on(file, function):
    command = [sys.executable, "-c", SCRIPT, file, function]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "Exception ignored" not in done.stderr
