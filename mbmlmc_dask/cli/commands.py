"""One function for each command, by its name. Each returns the exit status."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mbmlmc_dask as mb

from ..errors import InputError
from ..service.output import check_output, replacing
from ..views import words
from . import DONE, FAILED, STOPPED_SHORT
from .terminal import Bars, print_json, print_status, print_table, tell

if TYPE_CHECKING:
    from ..service.run import Run


def _number(flag: str, text: str, kind: Callable[[str], Any] = float) -> Any:
    try:
        return kind(text)
    except ValueError:
        raise InputError(f"{flag} takes a {'whole ' * (kind is int)}number, not {text!r}") from None


def _tolerance(flag: str, given: list[str] | None) -> Any:
    if not given:
        return None
    items = [item.rpartition("=") for text in given for item in text.split(",")]
    values = [_number(flag, value) for _, _, value in items]
    if not any(name for name, _, _ in items):
        return values
    return {name.strip(): value for (name, _, _), value in zip(items, values)}


@contextmanager
def _client(arguments: Namespace) -> Iterator[Any]:
    if not arguments.scheduler:
        yield None
        return
    with mb.connect(arguments.scheduler, arguments.tls) as client:
        yield client


def _show(status: dict[str, Any], arguments: Namespace) -> None:
    # The course of the estimate and the indicators are for figures; they would bury the rest.
    brief = {key: value for key, value in status.items() if key not in ("history", "indicators")}
    (print_json if arguments.json else print_status)(brief)


def _follow(run: "Run", arguments: Namespace, cancels: bool) -> int:
    try:
        if run.dashboard:
            tell(f"Dashboard: {run.dashboard}")
        with Bars() as bars:
            while not run.done(wait=0.25):
                bars.show(run.status())
            bars.show(run.status())
    except KeyboardInterrupt:
        if not cancels:
            tell(f"Run {run.id} goes on.")
            return STOPPED_SHORT
        tell("Stopping; the store is being closed.")
        run.cancel()
    status = run.status()
    if status["phase"] == "failed":
        tell(f"The samples so far are in {run.store}.")
        if arguments.json and not status["bad_input"]:
            _show(status, arguments)
    _show(run.result().status, arguments)
    return DONE if status["phase"] in ("done", "planned") else STOPPED_SHORT


def _detached(status: dict[str, Any], arguments: Namespace) -> int:
    if arguments.json:
        _show(status, arguments)
    else:
        print(f"Run {status['run_id']} is started.\nStore: {status['store']}")
    return DONE


def _in_background(arguments: Namespace) -> int:
    """With no scheduler to leave the run on, this command goes on as a process of its own."""
    command = [
        sys.executable,
        "-m",
        "mbmlmc_dask",
        arguments.command,
        "--announce",
        *arguments.words[1:],
    ]
    with tempfile.TemporaryFile("w+") as log:
        child = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,
        )
        assert child.stdout is not None
        if line := child.stdout.readline():
            dashboard, status = json.loads(line)
            tell(f"Dashboard: {dashboard}")
            return _detached(status, arguments)
        log.seek(0)
        code = child.wait()
        tell(log.read().rstrip())
        return code or FAILED


def _start(start: Callable[..., "Run"], arguments: Namespace) -> int:
    if arguments.workers is not None and arguments.scheduler:
        raise InputError("give --workers for a local cluster or --scheduler, not both")
    if arguments.detach and not arguments.scheduler and not arguments.announce:
        return _in_background(arguments)
    options = {
        key: getattr(arguments, key) for key in ("workers", "plan", "max_seconds", "max_samples")
    }
    options |= {key: _tolerance(f"--{key}", getattr(arguments, key)) for key in ("tol", "rtol")}
    with _client(arguments) as client:
        run = start(client=client, **options)
        if arguments.announce:
            print(json.dumps([run.dashboard, run.status()]), flush=True)
            os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        elif arguments.detach:
            tell(f"Dashboard: {run.dashboard}")
            return _detached(run.status(), arguments)
        return _follow(run, arguments, cancels=True)


def run(arguments: Namespace) -> int:
    case = mb.load_case(arguments.case)
    options = {
        key: getattr(arguments, key)
        for key in ("store", "seed", "method", "levels", "pilot", "target")
    }
    return _start(lambda **more: mb.submit(case, **options, **more), arguments)


def resume(arguments: Namespace) -> int:
    return _start(lambda **options: mb.resume(arguments.store, **options), arguments)


def attach(arguments: Namespace) -> int:
    with _client(arguments) as client:
        return _follow(mb.attach(client, arguments.run_id), arguments, cancels=False)


def list_runs(arguments: Namespace) -> int:
    with _client(arguments) as client:
        runs = mb.list_runs(client)
    if arguments.json:
        print_json({"runs": runs})
    else:
        rows = (
            [r["run_id"], r["case"], r["phase"], words.duration(r["seconds"]), r["store"]]
            for r in runs
        )
        print_table([["run", "case", "phase", "time", "store"], *rows])
    return DONE


def _find(client: Any, name: str) -> "Run":
    """By its id, or else the latest run on that store."""
    stores = name, str(Path(name).absolute())
    return mb.attach(
        client,
        next((r["run_id"] for r in mb.list_runs(client)[::-1] if r["store"] in stores), name),
    )


def cancel(arguments: Namespace) -> int:
    from ..service.result import cancel_stored

    with _client(arguments) as client:
        if client:
            (run := _find(client, arguments.run)).cancel()
        _show(run.status() if client else cancel_stored(arguments.run), arguments)
    return DONE


def status(arguments: Namespace) -> int:
    quantiles = {text: _number("--quantile", text) for text in arguments.quantile}
    thresholds = {text: _number("--above", text) for text in arguments.above}
    store = arguments.store
    with _client(arguments) as client:
        if client:
            live = _find(client, store).status()
            if not quantiles and not thresholds:
                _show(live, arguments)
                return DONE
            store = live["store"]
    result = mb.open_run(store)
    for name, entry in result.qoi.items():
        entry["std"] = entry["std_interval"] = None
        with suppress(InputError):
            std = result.std(name)
            entry |= {"std": std.value, "std_interval": [std.low, std.high]}
        for key, stem, asked, statistic in (
            ("quantiles", "quantile", quantiles, result.quantile),
            ("above", "above", thresholds, result.above),
        ):
            try:
                found = {text: statistic(value, name) for text, value in asked.items()}
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            entry[key] = {text: interval.value for text, interval in found.items()}
            entry[f"{stem}_intervals"] = {
                text: [interval.low, interval.high] for text, interval in found.items()
            }
    _show(result.status, arguments)
    return DONE


def report(arguments: Namespace) -> int:
    result = mb.open_run(arguments.store)
    output = arguments.output or f"{Path(result.store).stem}.html"
    result.report(output)
    print(output)
    return DONE


def export(arguments: Namespace) -> int:
    mb.open_run(arguments.store).export(arguments.output)
    print(arguments.output)
    return DONE


def solve(arguments: Namespace) -> int:
    from ..service.single import PARAVIEW

    case = mb.load_case(arguments.case)
    options = {key: getattr(arguments, key) for key in ("seed", "refine", "mesh")}
    options["resolved"] = [
        _number("--resolve", text, int) for text in arguments.resolve.split(",") if text
    ]
    if arguments.output:
        check_output(arguments.output, PARAVIEW)
    if arguments.samples is not None and (arguments.inclusions or arguments.output):
        raise InputError(
            "--samples draws its own microstructures; leave out --inclusions and --output"
        )
    solution = mb.solve(case, arguments.inclusions, **options)
    if solution.note:
        tell(solution.note)
    qois = solution.bounds() if arguments.bounds or arguments.resolve else solution.qoi
    if arguments.samples is not None:
        qois = mb.bounds(case, arguments.samples, **options)
    if arguments.output:
        solution.write(arguments.output)
    if arguments.json:
        print_json({"qoi": qois, "dofs": solution.dofs, "remeshed": solution.remeshed})
    else:
        print_table(
            [
                ["QoI", *next(iter(qois.values()))],
                *([name, *(f"{v:.7g}" for v in q.values())] for name, q in qois.items()),
            ]
        )
        print(f"{solution.dofs:,} dofs")
    return DONE


def check(arguments: Namespace) -> int:
    from ..service.single import describe

    case = mb.load_case(arguments.case)
    facts = describe(case)
    if arguments.draw:
        with replacing(arguments.draw, (".html", ".htm")) as draft:
            case.plot(arguments.seed).save(draft)
    if arguments.json:
        print_json(facts)
        return DONE
    print(
        f"{case.name} is valid: {facts['physics']} in {case.dim}D, {facts['blocks']:,} blocks, "
        f"QoIs {', '.join(facts['qois'])}\n"
    )
    rows = ([m["model"], f"{m['dofs']:,}", words.duration(m["seconds"])] for m in facts["models"])
    print_table([["model", "dofs (about)", "predicted time a sample"], *rows])
    print("\n".join([f"Memory: about {facts['memory'] / 1e9:.1f} GB a worker.", *facts["notes"]]))
    return DONE


def init(arguments: Namespace) -> int:
    from ..service.cases import write_starter

    path = write_starter(arguments.name, arguments.source)
    print(f"Wrote {path}. Edit it, then: mbmlmc check {path}")
    return DONE


def cluster(arguments: Namespace) -> int:
    from ..service.serve import serve

    options = {
        k: v
        for k, v in vars(arguments).items()
        if k not in ("command", "words", "address_file", "dashboard_address")
    }
    with (
        suppress(KeyboardInterrupt),
        serve(dashboard=arguments.dashboard_address, **options) as running,
    ):
        if path := arguments.address_file:
            with replacing(path, (path.suffix.lower(),)) as draft:
                draft.write_text(running.scheduler_address + "\n")
        print(
            f"Scheduler: {running.scheduler_address}\nDashboard: "
            f"{running.dashboard_link.removesuffix('status')}mlmc",
            flush=True,
        )
        tell("Whoever can connect to a scheduler can run code as you. Stop it with Ctrl-C.")
        try:
            while running.scheduler.status.name == "running":
                time.sleep(0.5)
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)  # SLURM and systemd repeat it
    return DONE
