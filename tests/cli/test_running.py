import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from sso_tune import StorageError, Tuner, _clock, recommend
from sso_tune._cli import programs
from sso_tune._cli.printed import PrintedValue
from sso_tune._storage import owners
from sso_tune._storage.study_store import StudyStore
from sso_tune._tuning.store import Caller
from tests.cli.conftest import MODULE, describe
from tests.helpers import run_python

pytestmark = pytest.mark.slow

BOWL = "awk -v x=$x 'BEGIN { print \"value:\", (x - 2) ^ 2 }'"
# It starts a child, and an orphan in a session of its own. All of them ignore SIGTERM.
HANG = """
    trap '' TERM
    sleep 600 & echo $! >> pids
    (setsid sleep 600 & echo $! >> pids)
    echo $$ >> pids; touch hanging$id; wait
"""


def program(script):
    """Write a shell script that knows its trial's $id, $worker and $x, and return its command."""
    Path("train.sh").write_text(f"id=$1 worker=$2 x=$3\n{script}\n")
    return ["--", "sh", "train.sh", "{id}", "{worker}", "{x}", "{args}"]


def history():
    return sorted(Tuner.from_file("tune.yaml").history, key=lambda candidate: candidate.id)


def states():
    return [candidate.state for candidate in history()]


def open_ids():
    return [candidate.id for candidate in Tuner.from_file("tune.yaml").pending]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_nothing_is_left(n_started):
    pids = list(map(int, Path("pids").read_text().split()))
    assert len(pids) == n_started
    wait_for(lambda: not any(map(is_running, pids)))


def test_a_program_is_tuned_and_the_same_command_resumes(cli):
    command = program(f"echo starting $id >&2; {BOWL}")
    cli("run", "--trials", 12, *command)
    done = cli("run", "--trials", 25, *command)
    assert "Resuming after 12 trials" in done.err
    assert "Trial 24: value=" in done.err
    assert states() == ["complete"] * 25
    best = recommend(Tuner.from_file("tune.yaml"))
    assert best.params["x"] == pytest.approx(2, abs=0.2)
    assert done.out.startswith("25 trials to minimize")
    repeat = shlex.split(done.out.splitlines()[-1])
    assert float(repeat[4]) == best.params["x"]
    assert float(subprocess.check_output(repeat).split()[-1]) == pytest.approx(best.value, abs=0.01)
    log = Path("tune.logs/7.log").read_text().splitlines()
    assert log[0].startswith("$ sh train.sh 7 0 ")
    assert sorted(line.split()[0] for line in log[1:]) == ["starting", "value:"]
    assert cli("run", "--trials", 25, *command).out == done.out


def test_a_free_job_gets_a_new_trial_at_once_and_no_two_share_a_worker(cli):
    script = f"""
        mkdir busy$worker || exit 1
        while [ $id = 0 ] && [ ! -e done7 ]; do sleep 0.02; done
        echo $worker >> workers; touch done$id; rmdir busy$worker; {BOWL}
    """
    cli("run", "--trials", 8, "--jobs", 3, "--trial-timeout", 100, *program(script))
    assert states() == ["complete"] * 8
    assert set(Path("workers").read_text().split()) == {"0", "1", "2"}


def test_the_result_has_the_name_of_the_objective_or_of_metric(cli):
    describe("direction: {accuracy: maximize}\nlimits: {mb: [null, 50]}")
    command = program("""echo accuracy=0.9 top5=0.99; printf '{"mb": 12}'""")
    cli("run", "--trials", 1, *command)
    cli("run", "--trials", 2, "--metric", "top5", "--accept-changes", *command)
    assert [c.metrics for c in history()] == [{"accuracy": a, "mb": 12} for a in (0.9, 0.99)]


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo value: 1; echo out of memory >&2; exit 3", "it exited with status 3"),
        ("echo out of memory; kill -9 $$", "it was ended by signal 9"),
        ("echo loss: 1; echo out of memory", "it printed no result, such as 'value: 0.31'"),
        ("echo value: 1 out of memory >&2", "it printed value to standard error"),
        ("echo value: 0,31 out of memory", "it printed no plain number as value, in 'value: 0,31"),
        ("echo value: nan out of memory", "it printed NaN as value"),
    ],
)
def test_if_the_first_trials_all_fail_it_stops_and_shows_their_last_lines(cli, script, reason):
    done = cli("run", "--trials", 50, "--jobs", 3, *program(script), status=1)
    assert f"Trial 4 failed: {reason}" in done.err
    assert done.err.count("out of memory\n") == 5
    assert (states(), open_ids()) == ([], [0, 1, 2, 3, 4])


def test_a_mended_command_gets_the_whole_budget_and_the_same_settings(cli):
    cli("run", "--trials", 6, "--", "false", "{args}", status=1)
    cli("run", "--trials", 6, *program(BOWL))
    assert states() == ["complete"] * 6
    assert [candidate.id for candidate in history()][:5] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_an_outage_stops_the_run_and_costs_no_trial(cli, n_jobs):
    command = program(f"[ -e outage ] && echo the server is down && exit 1; {BOWL}")
    cli("run", "--trials", 3, *command)
    Path("outage").touch()
    for _ in range(2):
        done = cli("run", "--trials", 16, "--jobs", n_jobs, *command, status=1)
        assert "failed in a row" in done.err
        assert "    the server is down" in done.err
        assert states() == ["complete"] * 3
    Path("outage").unlink()
    cli("run", "--trials", 20, *command)
    assert states() == ["complete"] * 20


def test_settings_that_fail_again_are_at_fault_and_the_run_gets_past_them(cli):
    command = program(f"[ $id -lt 5 ] && exit 1; {BOWL}")
    cli("run", "--trials", 7, *command, status=1)
    cli("run", "--trials", 7, *command)
    assert states() == ["failed"] * 5 + ["complete"] * 2


def test_one_failure_at_the_end_of_a_resumed_run_is_no_error(cli):
    command = program(f"[ $id = 2 ] && exit 1; {BOWL}")
    cli("run", "--trials", 2, *command)
    cli("run", "--trials", 3, *command)
    assert states() == ["complete", "complete", "failed"]


@pytest.mark.parametrize("full", ["log", "program's file"])
def test_a_full_disk_fails_no_setting_and_loses_no_running_trial(cli, full):
    Path("tune.logs").mkdir()
    Path("tune.logs/1.log" if full == "log" else "model1").symlink_to("/dev/full")
    command = program(f"[ $id = 0 ] && sleep 1; env echo weights > model$id && {BOWL}")
    done = cli("run", "--trials", 2, "--jobs", 2, *command, status=1)
    assert "No space left on device" in done.err
    assert (states(), open_ids()) == (["complete"], [1])


@pytest.mark.parametrize("change", [["--metric", "error"], []])
def test_another_command_or_metric_is_refused_until_it_is_accepted(cli, change):
    first = ["--", "echo", "value: 1 error: 2", "{args}", "--db=mysql://ann:s3cret@db"]
    second = [*change, *first] if change else [*first, "--fast"]
    cli("run", "--trials", 1, *first)
    refusal = cli("run", "--trials", 2, *second, status=1).err
    assert refusal.count("  value\n" if change else "  echo") == (1 if change else 2)
    assert "s3cret" not in refusal
    accepted = cli("run", "--trials", 2, "--accept-changes", *second).out
    assert ("To repeat trial 0" in accepted) == bool(change)
    cli("run", "--trials", 3, *second)
    assert "--accept-changes" in cli("run", "--trials", 4, *first, status=1).err
    assert (states(), open_ids()) == (["complete"] * 3, [])


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("value: 1.2 s", "another unit"),
        ("train value: 950 ms", "another label"),
        ("mean value: 1 ms, test value: 2 ms", "--metric 'test value'"),
    ],
)
def test_a_result_that_cannot_be_compared_stops_even_a_resumed_run(cli, second, cause):
    command = program(f"[ $id = 0 ] && echo value: 950 ms || echo {second}")
    cli("run", "--trials", 1, *command)
    assert cause in cli("run", "--trials", 3, *command, status=1).err
    assert (states(), open_ids()) == (["complete"], [1])


def test_output_counts_however_long_it_takes_us_to_read_it(cli, monkeypatch):
    feed = PrintedValue.feed

    def slow_feed(printed, output):
        time.sleep(0.5)
        feed(printed, output)

    monkeypatch.setattr(programs, "_LAST_OUTPUT", 0.1)
    monkeypatch.setattr(PrintedValue, "feed", slow_feed)
    cli("run", "--trials", 1, *program("echo value: 9; sleep 0.1; echo value: 1"))
    assert [candidate.value for candidate in history()] == [1]


def test_results_of_unknown_origin_are_not_joined_by_one_of_several_labels(cli):
    cli("ask", "-n", 1)
    cli("tell", 0, 5)
    command = program("echo value: 1 val value: 6")
    assert "several labels" in cli("run", "--trials", 2, *command, status=1).err
    cli("run", "--trials", 2, "--metric", "val value", *command)
    assert [candidate.value for candidate in history()] == [5, 6]


def test_a_slow_filter_is_heard_out_beside_a_daemon(cli):
    Path("slow.sh").write_text("""
        exec > >(while read line; do sleep 0.6; echo $line; done)
        sleep 600 & echo $! > pids
        for value in 4 3 2 1; do echo value: $value; done
    """)
    cli("run", "--trials", 1, "--", "bash", "slow.sh", "{args}")
    assert [candidate.value for candidate in history()] == [1]
    assert_nothing_is_left(1)


def test_quick_failures_do_not_stop_a_run_whose_slow_trial_works(cli):
    script = f"""
        [ $id = 0 ] || {{ touch failed$id; exit 1; }}
        while [ ! -e failed4 ]; do sleep 0.02; done; sleep 0.5; {BOWL}
    """
    cli("run", "--trials", 9, "--jobs", 4, *program(script))
    assert states() == ["complete"] + ["failed"] * 8


def test_a_refused_command_leaves_nothing_behind(cli):
    assert "does not use x" in cli("run", "--", "echo", "{momentum}", status=1).err
    describe("direction: {a: minimize, b: minimize}")
    assert "--prune needs one objective" in cli("run", "--prune", "--", "echo", status=1).err
    assert [path.name for path in Path().iterdir()] == ["tune.yaml"]


def test_a_trial_that_takes_too_long_is_killed_with_all_that_it_started(cli, monkeypatch):
    monkeypatch.setattr(programs, "GRACE", 0.1)
    command = program(f"if [ $id = 1 ]; then {HANG} fi; {BOWL}")
    assert "--trial-timeout=2" in cli("run", "--trials", 3, "--trial-timeout", 2, *command).out
    assert states() == ["complete", "failed", "complete"]
    assert_nothing_is_left(3)


def test_after_the_timeout_no_trial_starts_and_the_running_one_is_kept(cli):
    done = cli("run", "--timeout", 4, *program(f"sleep 4; {BOWL}"))
    assert "The time is up" in done.err
    assert states() == ["complete"]


def test_output_that_comes_just_after_the_end_counts_and_leftovers_are_killed(cli):
    cli(
        "run",
        "--trials",
        1,
        *program(f"timeout 600 sleep 600 & echo $! > pids; (sleep 0.1; {BOWL}) &"),
    )
    assert states() == ["complete"]
    assert_nothing_is_left(1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1])
def test_a_signal_leaves_no_child_and_the_next_run_repeats_only_the_open_trials(cli, number):
    command = program(f"if [ $id -ge 3 ]; then {HANG} fi; {BOWL}")
    with subprocess.Popen(
        [*MODULE, "run", "tune.yaml", "--trials", "6", "--jobs", "2", *command],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # even under nohup
    ) as process:
        wait_for(lambda: Path("hanging3").exists() and Path("hanging4").exists())
        process.send_signal(number)
        assert f"Stopped by {number.name}" in process.stderr.read()
    assert process.returncode == 128 + number
    assert_nothing_is_left(6)
    assert states() == ["complete"] * 3
    cli("run", "--trials", 6, *program(f"echo $id >> ids; {BOWL}"))
    assert Path("ids").read_text().split() == ["3", "4", "5"]


@pytest.mark.parametrize("status", [0, 1])
def test_a_program_that_exits_when_it_is_asked_to_stop_stays_open(cli, status):
    script = f"echo value: 9; trap 'exit {status}' TERM; kill $PPID; sleep 600 & wait"
    cli("run", "--trials", 1, *program(script), status=128 + signal.SIGTERM)
    assert (states(), len(Tuner.from_file("tune.yaml").pending)) == ([], 1)


def test_under_a_scheduler_a_program_may_get_the_signal_before_we_do(cli, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(programs, "_SIGNAL_DELAY", 60)  # however busy the machine is
    script = "echo value: 9; us=$PPID; (sleep 0.1; kill $us) & exit 0"
    cli("run", "--trials", 1, *program(script), status=128 + signal.SIGTERM)
    assert (states(), len(Tuner.from_file("tune.yaml").pending)) == ([], 1)


def test_printed_values_prune_a_hopeless_trial_while_it_runs(cli):
    Path("train.py").write_text(
        "import sys, time\n"
        "is_hopeless = sys.argv[1] == '6'\n"
        "for epoch in range(20):\n"
        "    print('value:', 0.5 ** epoch + int(sys.argv[1]) / 100 + 50 * is_hopeless)\n"
        "    time.sleep(100 * (is_hopeless and epoch == 5))\n"
    )
    done = cli("run", "--trials", 7, "--prune", "--", sys.executable, "train.py", "{id}", "{args}")
    assert "Trial 6 was pruned after" in done.err
    first, *_, last = Tuner.from_file("tune.yaml").to_study().trials
    assert (len(first.intermediate_values), first.value) == (20, 0.5**19)
    assert (last.state.name, last.intermediate_values[0]) == ("PRUNED", 51.06)


def test_a_flood_of_output_goes_to_the_file_and_not_into_memory():
    code = """
        import resource, sys
        import sso_tune._analysis.summary
        from sso_tune._cli.commands import commands

        def run(n_trials):
            try:
                commands(["run", "tune.yaml", "--trials", n_trials, *sys.argv[1:]])
            except SystemExit:
                return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

        print(-run("1") + run("2"))
    """
    flood = "head -c ${id}00000000 /dev/zero; head -c ${id}00000000 /dev/zero >&2; echo"
    growth_in_kb = int(run_python(code, *program(f"{flood}; {BOWL}")).split()[-1])
    assert states() == ["complete"] * 2
    assert Path("tune.logs/1.log").stat().st_size > 200_000_000
    Path("tune.logs/1.log").unlink()
    assert growth_in_kb < 50_000


def test_a_run_says_why_it_ended_short_of_its_total(cli):
    Path("tune.yaml").write_text("space: {x: [1, 2, 3]}")
    cli("ask", "-n", 1)
    assert "Still open elsewhere: 1 trial" in cli("run", "--trials", 3, *program(BOWL)).err
    cli("tell", 0, 1)
    assert "Every setting has been tried" in cli("run", *program(BOWL)).err


def test_runs_that_share_a_study_share_its_total():
    command = [*MODULE, "run", "tune.yaml", "--trials", "12", *program(f"sleep 0.3; {BOWL}")]
    processes = [subprocess.Popen(command) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert states() == ["complete"] * 12


def test_after_kill_9_the_next_run_takes_over_the_open_trial(cli):
    command = program(f"[ $id = 2 ] && [ ! -e killed ] && touch killed && kill -9 $PPID; {BOWL}")
    assert subprocess.call([*MODULE, "run", "tune.yaml", *command]) == -signal.SIGKILL
    assert states() == ["complete"] * 2
    cli("run", "--trials", 3, *command)
    assert [(c.id, c.state) for c in history()] == [(id_, "complete") for id_ in range(3)]


def test_no_program_outlives_a_kill_9():
    command = [*MODULE, "run", "tune.yaml", "--jobs", "2", *program(HANG)]
    with subprocess.Popen(command, start_new_session=True) as process:
        wait_for(lambda: Path("hanging0").exists() and Path("hanging1").exists())
        os.killpg(process.pid, signal.SIGKILL)
    assert_nothing_is_left(6)


@pytest.mark.parametrize(("n_jobs", "n_deaths"), [(1, 2), (2, 3)])
def test_only_the_setting_that_kills_the_job_is_given_up(n_jobs, n_deaths):
    script = f"[ $id = 0 ] && sleep 0.3 && kill -9 $PPID; sleep 0.6; {BOWL}"
    command = [*MODULE, "run", "tune.yaml", "--trials", "2", "--jobs", str(n_jobs)]
    endings = [subprocess.call([*command, *program(script)]) for _ in range(n_deaths + 1)]
    assert endings == [-signal.SIGKILL] * n_deaths + [0]
    assert states() == ["failed", "complete"]


def test_a_suspension_does_not_count_towards_the_trial_timeout(cli, monkeypatch):
    real_time = _clock.now
    monkeypatch.setattr(_clock, "now", lambda: real_time() + 1000 * Path("slept").exists())
    cli("run", "--trials", 1, "--trial-timeout", 500, *program(f"touch slept; sleep 0.3; {BOWL}"))
    assert states() == ["complete"]


def test_a_run_on_another_machine_is_awaited_until_its_lease_runs_out(cli, monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(owners, "_pid_space", lambda: "another container")
        Tuner.from_file("tune.yaml")._run.ask(2, Caller(is_loop=True))
    monkeypatch.setattr(owners, "LEASE", 0.5)
    cli("run", "--trials", 2, *program(BOWL))
    assert [(c.id, c.state) for c in history()] == [(0, "complete"), (1, "complete")]


def test_every_result_that_the_storage_refuses_is_shown(cli, monkeypatch):
    def refuse(*_):
        raise StorageError("the disk is full")

    monkeypatch.setattr(StudyStore, "close", refuse)
    script = "touch began$id; while [ ! -e began2 ]; do sleep 0.02; done; echo value: 7$id"
    said = cli("run", "--trials", 3, "--jobs", 3, *program(script), status=1).err
    assert all(f"sso-tune tell tune.yaml {id_} value=7{id_}.0" in said for id_ in range(3))
