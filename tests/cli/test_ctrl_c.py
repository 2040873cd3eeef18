"""A real SIGINT, at the places where Python would lose its KeyboardInterrupt."""

import signal
import subprocess
import sys

import pytest

from romwave.cli import main

# A suite that runs in the background passes on that it ignores the signal.
PROGRAM = (
    "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "runpy.run_module('romwave', run_name='__main__')"
)
START = """
import signal, threading, time
def press(*_):
    signal.raise_signal(signal.SIGINT)
"""
PLACES = {
    "a finaliser": "type('Doomed', (), {'__del__': press})(); time.sleep(100)",
    "the garbage collector": (
        "import gc; gc.callbacks.append(press); gc.collect(); gc.callbacks.pop(); time.sleep(100)"
    ),
    "an import": "try: press()\nexcept BaseException as error: raise ImportError from error",
    "compiled code": (
        "import hashlib, os; threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()\n"
        "hashlib.pbkdf2_hmac('sha256', b'', b'', 2 * 10**9)"
    ),
    "a worker's thread": "threading.Thread(target=time.sleep, args=(100,)).start(); press()",
}


@pytest.mark.parametrize("place", PLACES)
def test_it_ends_the_program_with_one_line(tmp_path, place):
    (tmp_path / "code.py").write_text(START + PLACES[place])
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, "--import", tmp_path / "code.py", "init", tmp_path],
        capture_output=True,
        text=True,
        timeout=90,
    )
    assert done.returncode == 130 and not (tmp_path / "case.toml").exists()
    assert done.stderr.startswith("interrupted: ") and done.stderr.count("\n") == 1


def test_a_caller_gets_its_signals_back(tmp_path):
    before = signal.getsignal(signal.SIGINT), sys.unraisablehook
    assert main(["init", str(tmp_path)]) == 0
    assert (signal.getsignal(signal.SIGINT), sys.unraisablehook) == before
    assert signal.set_wakeup_fd(-1) == -1
