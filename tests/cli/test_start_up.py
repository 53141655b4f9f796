"""Each command loads only what its input and settings need."""

import os
import re
import subprocess
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

from tests.support.brokers import Serve, Subscriber, replay, run, wait_for

NOT_FOR_SERVE = Path(__file__).parents[2] / "deploy" / "not-for-serve.txt"
DOCKERFILE = NOT_FOR_SERVE.with_name("Dockerfile")
KERNELS_USED = """
import atexit, gc, sys
from numba.core.dispatcher import Dispatcher
from hrvstream.cli import main
used = lambda: [one for one in gc.get_objects() if isinstance(one, Dispatcher) and one.signatures]
atexit.register(lambda: print(*(one.__module__ for one in used()), *{"scipy.signal"} & set(sys.modules)))
main()
"""


def without(folder, *modules):
    """An environment in which importing any of them fails."""
    for module in modules:
        (folder / "absent" / module).mkdir(parents=True)
        (folder / "absent" / module / "__init__.py").write_text(f"raise ImportError('no {module}')")
    return {"PYTHONPATH": os.pathsep.join([str(folder / "absent"), *sys.path])}


def serves_an_ecg(folder, env):
    with Serve(folder, env=env) as engine, Subscriber(engine) as seen:
        replay(engine, "synthetic", "--duration", 20, "--speed", 0, env=env)
        wait_for(lambda: len(seen.on("/beat")) > 50, "beats")
        pages = ("/", "/metrics", "/api/streams", "/page/static/plotly.min.js")
        assert [engine.get(page)[0] for page in pages] == [200] * len(pages)
    assert "Traceback" not in engine.log


def test_with_the_network_alone_no_analysis_needs_neurokit2(shared, tmp_path):
    """`report` and `study` still do, for the attractors, which are NeuroKit2's work."""
    record, env = shared / "hard-cases" / "inverted", without(tmp_path, "neurokit2")
    assert "no neurokit2" in run("analyze", record, env=env).stderr
    env["HRVSTREAM_MONITOR_DETECTOR"] = "network"
    for command in ("analyze", "evaluate"):
        result = run(command, record, env=env)
        assert result.returncode == 0, result.stderr
    serves_an_ecg(tmp_path, env)


def test_the_smaller_image_compiles_and_serves_without_the_packages_that_it_leaves_out(tmp_path):
    listed = set(re.findall(r"^\w.*", NOT_FOR_SERVE.read_text(), re.M))
    owners = {module: names[0].lower() for module, names in packages_distributions().items()}
    assert listed <= set(owners.values())
    modules = [module for module, owner in owners.items() if owner in listed and module.isidentifier()]
    last_stage = DOCKERFILE.read_text().rpartition("\nFROM ")[2]
    set_for_it = re.findall(r"(\w+)=\$\{SERVE_ONLY:\+(\w+)\}", last_stage.partition("\nARG SERVE_ONLY\n")[2])
    env = without(tmp_path, *modules, "pytest") | dict(set_for_it)
    [compiling] = re.findall(r'^RUN python -c "(.*)"', last_stage, re.M)
    subprocess.run([sys.executable, "-c", compiling], env=os.environ | env, check=True)
    serves_an_ecg(tmp_path, env)


def test_a_file_of_intervals_needs_no_kernel_of_the_ecgs_and_no_neurokit2(tmp_path):
    (path := tmp_path / "rr.txt").write_text("800\n810\n790\n820\n780\n" * 100)
    command, env = [sys.executable, "-c", KERNELS_USED, "analyze", path], without(tmp_path, "neurokit2")
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | env, check=True)
    used = set(result.stdout.splitlines()[-1].split())
    assert any(name.startswith("hrvstream.features") for name in used)
    assert not any(name.startswith(("hrvstream.ecg", "scipy")) for name in used)


def test_a_command_says_once_that_it_is_compiling_and_not_when_it_has_no_need_to(tmp_path):
    (path := tmp_path / "rr.txt").write_text("rr_ms\n800\n810\n790\n820\n")
    first, later = (run("analyze", path, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")}) for _ in range(2))
    assert [one.stderr.count("hrvstream: compiling") for one in (first, later)] == [1, 0]
    assert first.stdout == later.stdout != ""
