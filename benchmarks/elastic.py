"""Elastic traces and forward time, beside `deepwave.elastic`."""

from collections.abc import Iterator

from benchmarks.harness import Result, Runner
from benchmarks.problems import difference, reference
from benchmarks.tables import Table, beside


def run(runner: Runner, machine: Result) -> Iterator[Table]:
    """The tables of this part."""
    base = reference(runner.quick).but(elastic=True, contrast=1.25)
    times, checks = Table("Elastic forward data"), Table("Elastic agreement")
    for order in (8,) if runner.quick else (4, 8):
        setup, peer = base.but(order=order), None
        end = setup.times[-1] if "deepwave" in runner.peers else None
        ours = runner("with_romwave.forward", setup, runner.repeats, traces_until=end)
        if end is not None:
            peer = runner("with_deepwave.forward", setup, runner.repeats, times=ours["times"])
            for name, at in (("traces", ours["times"]), ("data", setup.times)):
                error = difference(peer[name], ours[name], setup.before_echoes(at))
                checks.check(f"{name} before the walls' echoes, order {order}", error, 2e-3)
        times.rows.append({"problem": str(setup)} | beside(ours, peer))
    yield from (table for table in (times, checks) if table.rows)
