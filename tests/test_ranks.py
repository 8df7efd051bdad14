"""Runs under MPI, and on several devices. `MPIRUN` names another launcher than MPICH's."""

import json
import os
import resource
import shlex
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import BINARY
from PIL import Image

MPIRUN = shlex.split(os.environ.get("MPIRUN", shutil.which("mpirun.mpich") or "mpirun"))
CONFIG = """
grid = { cells = [12, 10, 22], size = [15, 11, 23], derivatives = "compact" }
model = { equation = "cahn-hilliard", kappa = 3, mobility = 0.7 }
initial.phi = "0.1 + 0.5*noise"
time = { scheme = "sbdf2", dt = 0.05, steps = 40 }
output = { frames = 2, formats = ["npy"] }
compute = { backend = "cpu", precision = "f64" }
"""
ENDLESS = ["--set=time.steps=100000000", "--set=output.every=1e9", "--set=output.checkpoint_seconds=0.2"]
# Seconds for a job to stop by itself. After 60, a rank that has failed aborts it.
PROMPTLY = 50


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(CONFIG)


def launch(ranks, *arguments, **options):
    launcher = [*MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen([*launcher, BINARY, *arguments], text=True, **pipes, **options)


def finish(process, seconds=300):
    try:
        output = process.communicate(timeout=seconds)[0]
    finally:
        process.kill()
    return process.returncode, output


def call(ranks, *arguments, status=0, **options):
    found, output = finish(launch(ranks, *arguments, **options))
    assert found == status, output
    return output


def run(ranks, out, *sets):
    return call(ranks, "run", "a.toml", "--out", out, *(f"--set={one}" for one in sets))


def record(folder):
    return json.loads(Path(folder, "run.json").read_text())


def last_frame(folder):
    return np.load(max(Path(folder).glob("phi_*.npy")))


def processes():
    """By rank."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            if (folder / "exe").resolve() == Path(BINARY).resolve() and (folder / "cwd").resolve() == Path.cwd():
                names = dict(pair.partition("=")[::2] for pair in (folder / "environ").read_text().split("\0"))
                found[int(names.get("PMI_RANK") or names["OMPI_COMM_WORLD_RANK"])] = int(folder.name)
        except (OSError, KeyError):  # A rank that is exiting has no environment.
            continue
    return found


def under_way(*arguments):
    process, deadline = launch(3, "run", "a.toml", "--out", "o", *ENDLESS, *arguments), time.monotonic() + 300
    while not Path("o/checkpoint.previous.bin").exists():
        assert process.poll() is None and time.monotonic() < deadline, finish(process, 0.1)
        time.sleep(0.05)
    return process


def assert_no_rank_is_left():
    """A launcher may return before the ranks that it has killed are gone."""
    deadline = time.monotonic() + 30
    while processes():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def assert_resumes_as_if_unbroken():
    assert_no_rank_is_left()
    call(2, "resume", "o", "--set=time.wall_time=0.01")
    run(1, "unbroken", f"time.steps={record('o')['steps']}")
    assert np.abs(last_frame("o") - last_frame("unbroken")).max() < 1e-9


@pytest.mark.parametrize(
    ("ranks", "sets"),
    [
        (3, ["output.formats=['npy', 'vti', 'png', 'stl']", "output.measures=['length_scale', 'particles']"]),
        (4, ["grid.derivatives=spectral", "model.noise=0.01", "output.coarsen=2", "output.formats=['npy', 'png']"]),
        (2, ["compute.backend=gpu", "compute.kernels=hardware", "output.formats=['npy', 'png']", "output.slice=y"]),
        (3, ["grid={cells=[300, 701], size=[300, 701]}", "output={formats=['npy', 'png'], picture_size=128}"]),
        (3, ["grid.derivatives=fd", "time={scheme='euler', dt=0.001}", "initial.phi={file='start.npy'}"]),
        (3, ["grid.derivatives=fd", "time.scheme=rkc2", "grid.solid=noise > 0.5", "grid.contact_angle=60"]),
    ],
)
def test_ranks_make_the_folder_that_one_process_makes(ranks, sets):
    np.save("start.npy", np.random.default_rng(1).uniform(-1, 1, (12, 10, 22)))
    run(1, "one", *sets)
    output = run(ranks, "many", *sets)
    run(ranks, "again", *sets)
    assert output.count("finished 40 steps") == 1
    names = sorted(path.name for path in Path("one").iterdir())
    assert names == sorted(path.name for path in Path("many").iterdir())
    for name in names:
        one, many, again = (Path(folder, name) for folder in ["one", "many", "again"])
        if one.suffix == ".npy":
            assert np.abs(np.load(one) - np.load(many)).max() < 1e-12
        elif one.suffix == ".csv":
            assert np.allclose(*(np.genfromtxt(path, delimiter=",") for path in (one, many)), 1e-9, 1e-12, True)
        elif one.suffix == ".png":
            assert np.abs(np.array(Image.open(one), int) - np.array(Image.open(many))).max() <= 1
        elif one.suffix in (".vti", ".stl"):
            assert one.stat().st_size == many.stat().st_size
        assert one.suffix in (".json", ".bin", ".html") or many.read_bytes() == again.read_bytes()
    if Path("many/phi_0002.vti").exists():
        run(1, "read", "initial.phi={file='many/phi_0002.vti'}", "time.steps=0")
        assert np.abs(last_frame("read") - last_frame("many")).max() < 1e-14
    assert (record("one")["ranks"], record("one")["bytes_sent_per_step"], record("many")["ranks"]) == (1, 0, ranks)
    assert record("many")["bytes_sent_per_step"] > 0 and record("one")["bytes_moved_per_step"] > 0


@pytest.mark.parametrize("sets", [[], ["time.scheme=sbdf3", "grid.boundary=no-flux"], ["grid.derivatives=spectral"]])
def test_a_checkpoint_resumes_on_any_count(sets):
    run(3, "unbroken", *sets)
    run(3, "same", *sets, "time.steps=17")
    call(3, "resume", "same", "--set=time.steps=40")
    assert np.array_equal(last_frame("same"), last_frame("unbroken"))
    run(1, "other", *sets, "time.steps=5")
    for ranks, steps in [(2, 10), (4, 20), (1, 40)]:
        call(ranks, "resume", "other", f"--set=time.steps={steps}")
    assert np.abs(last_frame("other") - last_frame("unbroken")).max() < 1e-12


@pytest.mark.parametrize("name", ["format-1", "format-1-system", "format-1-ginzburg-landau-sbdf2", "format-3"])
def test_a_stored_run_resumes_on_ranks(name):
    for ranks in (1, 2):
        shutil.copytree(Path(__file__).parent / "stored" / name, f"on-{ranks}")
        steps = record(f"on-{ranks}")["steps"] + 5
        call(ranks, "resume", f"on-{ranks}", "--backend=cpu", "--precision=f64", f"--set=time.steps={steps}")
    for frame in Path("on-1").glob("*.npy"):
        assert np.abs(np.load(frame) - np.load(Path("on-2", frame.name))).max() < 1e-12


def test_two_devices_in_one_process_and_sweeps_under_a_launcher():
    run(1, "one")
    call(1, "run", "a.toml", "--out", "two", "--device", "0,0", "--set=time.steps=20")
    assert (record("two")["ranks"], record("two")["backend"]) == (2, "gpu")
    call(1, "resume", "two", "--device", "0,0,0", "--set=time.steps=40")
    call(2, "sweep", "a.toml", "--vary", "model.kappa=4,3", "--out", "swept")
    for folder in ["two", "swept/model.kappa=3"]:
        assert np.abs(last_frame(folder) - last_frame("one")).max() < 1e-12
    assert "no device `7`" in call(1, "run", "a.toml", "--device", "0,7", status=2)


@pytest.mark.parametrize(
    ("sets", "words"),
    [
        (["model.kapa=1"], "unknown key"),
        (["initial.phi='1/(z < 20)'"], "in cell [0, 0, 19]"),
        (["initial.phi={file='missing.npy'}"], "cannot read"),
        (["grid={cells=64, size=64}"], "one axis"),
        (["grid={cells=[8, 2], size=8}"], "fewer ranks"),
        (["grid.derivatives=fd", "time={scheme='convex-splitting', solver='multigrid'}"], "multigrid"),
        (["grid={cells=[16, 16], size=16, derivatives='fd', refine={levels=1}}", "time.scheme=euler"], "refined"),
    ],
)
def test_bad_input_is_reported_once(sets, words):
    output = call(3, "run", "a.toml", *(f"--set={one}" for one in sets), status=2)
    assert output.count("error:") == 1 and words in output and not Path("out").exists()


def test_other_commands_speak_once_and_a_foreign_launcher_is_refused():
    assert call(3, "check", "a.toml").count("step limit") == 1
    foreign = os.environ | {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    assert "another MPI" in call(1, "run", "a.toml", status=2, env=foreign) and not Path("out").exists()
    call(1, "run", "a.toml", env=foreign | {"SPINODAL_SEPARATE": "1"})


def test_slurms_tasks_say_so_if_they_have_no_mpi():
    tasks = os.environ | {"SLURM_STEP_NUM_TASKS": "4"}
    assert "4 tasks without MPI" in call(1, "run", "a.toml", env=tasks)
    assert "Slurm" not in call(1, "run", "a.toml", env=tasks | {"SPINODAL_SEPARATE": "1"})


def test_ranks_keep_to_one_model_whatever_becomes_of_the_starts_file():
    """The unit of this mobility follows from the start."""
    start = np.random.default_rng(1).uniform(0.2, 0.4, (12, 10, 22))
    np.save("start.npy", start)
    sets = ["model={potential='phi^4/4 + phi^2', mobility='phi'}", "initial.phi={file='start.npy'}"]
    sets += ["time={scheme='sbdf1', dt=1e-5, steps=1000, then={dt=0.05, steps=1040}}", "grid.derivatives=spectral"]
    run(1, "one", *sets)
    flags = [f"--set={one}" for one in sets]
    process = launch(2, "run", "a.toml", "--out", "two", *flags)
    while not Path("two/run.json").exists() and process.poll() is None:
        time.sleep(0.005)
    np.save("start.npy", 3 * start)
    assert finish(process)[0] == 0
    assert np.abs(last_frame("two") - last_frame("one")).max() < 1e-12


def test_check_tells_memory_and_traffic_without_mpi():
    huge = ["check", "a.toml", "--ranks", "8", "--precision=f32", "--set=time.scheme=sbdf1"]
    huge.append("--set=grid={cells=[2048, 2048, 2048], size=2048}")
    facts = call(1, *huge)
    assert float(facts.split("ranks, or ")[1].split()[0]) <= 10
    assert "100.66 MB by each rank in a step, in carried sweeps" in facts and "slower" not in facts
    facts = call(1, *huge, "--set=grid.derivatives=spectral")
    assert "transposes will make 8 GPUs slower than one" in facts and "compact" in facts


def test_a_blow_up_stops_all_and_resumes():
    sets = ["grid.derivatives=fd", "time={scheme='euler', dt=0.1}", "initial.phi='(z > 20)*noise'"]
    output = call(3, "run", "a.toml", "--out", "o", *(f"--set={one}" for one in sets), status=1)
    assert output.count("error:") == 1 and record("o")["status"] == "failed"
    assert_no_rank_is_left()
    call(3, "resume", "o", "--set=time.dt=0.001")


def test_a_full_disk_on_one_rank_stops_all_and_resumes():
    process = under_way()
    resource.prlimit(processes()[2], resource.RLIMIT_FSIZE, (1000, 1000))
    status, output = finish(process, PROMPTLY)
    assert status == 1 and output.count("error: rank 2: cannot write") == 1 and record("o")["status"] == "failed"
    assert_resumes_as_if_unbroken()


@pytest.mark.parametrize(("rank", "derivatives"), [(0, "compact"), (1, "compact"), (2, "spectral")])
def test_a_lost_device_stops_all_and_resumes(monkeypatch, rank, derivatives):
    source, library = Path(__file__).with_name("losing_driver.c"), Path("driver.so").resolve()
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", library, "-ldl"], check=True)
    manifest = {"file_format_version": "1.0.0", "ICD": {"library_path": str(library), "api_version": "1.3.0"}}
    Path("driver.json").write_text(json.dumps(manifest))
    monkeypatch.setenv("VK_ICD_FILENAMES", str(Path("driver.json").resolve()))
    Path("a.toml").write_text(CONFIG.replace("compact", derivatives))
    process = under_way("--backend=gpu")
    Path(str(processes()[rank])).touch()
    status, output = finish(process, PROMPTLY)
    assert status != 0 and output.count("the GPU was lost") == 1 and record("o")["status"] == "failed"
    assert_resumes_as_if_unbroken()


@pytest.mark.parametrize("rank", [0, 2])
def test_a_killed_rank_stops_all_and_resumes(rank):
    process = under_way()
    os.kill(processes()[rank], signal.SIGKILL)
    assert finish(process, PROMPTLY)[0] != 0
    assert_resumes_as_if_unbroken()


@pytest.mark.parametrize("ranks", [[0, 1, 2], [2]])
def test_sigterm_gives_one_checkpoint(ranks):
    process = under_way()
    targets = [pid for rank, pid in processes().items() if rank in ranks]
    assert len(targets) == len(ranks)
    # They are paused meanwhile, or the first would end the job before the last had its signal.
    for sent in [signal.SIGSTOP, signal.SIGTERM, signal.SIGCONT]:
        for pid in targets:
            os.kill(pid, sent)
    status, output = finish(process, PROMPTLY)
    assert status == 130 and output.count("checkpoint written") == 1 and record("o")["status"] == "interrupted"
    assert_resumes_as_if_unbroken()


def test_wall_time_gives_one_checkpoint():
    call(3, "run", "a.toml", "--out", "o", *ENDLESS, "--set=time.wall_time=1")
    assert record("o")["stop_reason"] == "wall_time"
    assert_resumes_as_if_unbroken()
