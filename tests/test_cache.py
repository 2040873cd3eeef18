"""Compiled code on the disk."""

import os
import subprocess
import sys

CODE = """
import pathlib, sys, warnings
import jax, romwave.solver

def compiled():
    jax.clear_caches()
    assert float(jax.jit(lambda x: 2 * x)(4.0)) == 8
    (entry,) = pathlib.Path(sys.argv[1]).glob("*lambda*")
    return entry

hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append("cache_hits" in event))
warnings.simplefilter("error")
entry = compiled()
for damage in (entry.read_bytes()[:-40], b"", bytes(100)):
    entry.write_bytes(damage)
    hits.clear()
    assert compiled().read_bytes() != damage and not any(hits)
    assert compiled() == entry and any(hits)
"""


def test_a_moved_cache_keeps_small_programs_and_replaces_damaged_ones(tmp_path):
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    environment["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path)
    command = [sys.executable, "-c", CODE, tmp_path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
