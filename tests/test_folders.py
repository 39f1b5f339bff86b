"""A folder holds one whole run, whatever goes wrong. The data are synthetic."""

import os
import signal
import subprocess
import sys
from concurrent.futures import Executor, Future

import pytest
from surveys import model, survey

import bayes_ppo as bp
from bayes_ppo.cli import main
from bayes_ppo.folders import one_run
from bayes_ppo.studies.runner import run_tasks
from bayes_ppo.writing import write_text

OWN = {"notes.txt": "mine", "rates_by_hand.csv": "mine", "figures/map.png": "mine"}
OLD = dict.fromkeys(["fit.nc", "agnostic.nc", "tables.xlsx", "figures/subgroups_1.png"], "old")
OLD["codebook.csv"] = "column,label,role,read_as,old"
OLD["rates_by_sex.csv"] = "group,rate,estimate,old"
NEW = dict.fromkeys(["fit.nc", "rates.csv", "tables.xlsx"], "new")


def write(folder, files):
    for name, text in files.items():
        write_text(folder / name, text)


def run(folder, files, then=lambda: None):
    with one_run(folder, "fit") as new:
        write(new, files)
        then()


def contents(folder):
    """The files that the user sees, outside any unfinished run."""
    paths = [*folder.glob("[!.]*"), *folder.glob("figures/*")]
    return {
        path.relative_to(folder).as_posix(): path.read_text() for path in paths if path.is_file()
    }


@pytest.fixture(params=["listed", "from a release with no list"])
def folder(tmp_path, request):
    if request.param == "listed":
        run(tmp_path, OLD)
    else:
        write(tmp_path, OLD)
    write(tmp_path, OWN)
    return tmp_path


def test_a_new_run_replaces_all_of_the_old_and_nothing_else(folder):
    (folder / "fit.nc").chmod(0o600)
    run(folder, NEW)
    assert contents(folder) == NEW | OWN
    assert not list(folder.glob("unfinished*"))
    assert os.name != "posix" or (folder / "fit.nc").stat().st_mode & 0o777 == 0o600


def test_after_ctrl_c_the_old_run_stands_and_the_fit_is_kept_until_the_next(folder):
    with pytest.raises(KeyboardInterrupt) as caught:
        run(folder, NEW, then=lambda: signal.default_int_handler(signal.SIGINT, None))
    (unfinished,) = folder.glob("unfinished*")
    assert (contents(folder), contents(unfinished)) == (OLD | OWN, NEW)
    assert str(unfinished) in caught.value.__notes__[0]
    run(folder, NEW)
    assert not unfinished.exists()


@pytest.mark.parametrize("failing_move", range(len(OLD) + len(NEW)))
def test_a_file_that_cannot_be_moved_leaves_the_old_run_whole(folder, monkeypatch, failing_move):
    moves = []
    replace = os.replace

    def held_open(source, target):
        if ".bayes-ppo" not in str(target) and not os.path.basename(source).startswith("."):
            moves.append(source)
            if len(moves) == failing_move + 1:
                raise PermissionError(13, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", held_open)
    with pytest.raises(PermissionError, match="Close it"):
        run(folder, NEW)
    (unfinished,) = folder.glob("unfinished*")
    assert (contents(folder), contents(unfinished)) == (OLD | OWN, NEW)


KILLED = """
import os, signal, sys
from pathlib import Path
from bayes_ppo.folders import one_run
signal.signal(signal.SIGINT, signal.default_int_handler)
replace = os.replace
def then_signal(source, target):
    replace(source, target)
    if Path(target) == Path(sys.argv[1], "rates.csv"):
        os.kill(os.getpid(), getattr(signal, sys.argv[2]))
os.replace = then_signal
with one_run(Path(sys.argv[1]), "fit") as new:
    for name in ("fit.nc", "rates.csv", "tables.xlsx"):
        (new / name).write_text("new")
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_among_the_moves_never_mixes_two_runs(tmp_path, name):
    run(tmp_path, OLD)
    done = subprocess.run([sys.executable, "-c", KILLED, tmp_path, name], capture_output=True)
    assert done.returncode == -getattr(signal, name)
    if name == "SIGKILL":  # which cannot be put off
        (unfinished,) = tmp_path.glob("unfinished*")
        assert contents(tmp_path) | contents(unfinished) == NEW
        run(tmp_path, NEW)
    assert contents(tmp_path) == NEW
    assert not list(tmp_path.glob("unfinished*"))


def test_the_users_own_file_is_not_overwritten(tmp_path):
    write(tmp_path, {"rates.csv": "mine"})
    with pytest.raises(FileExistsError, match="not a result of this command"):
        run(tmp_path, NEW)
    assert contents(tmp_path) == {"rates.csv": "mine"}


def test_a_fit_that_the_user_saved_is_no_sign_of_an_earlier_run(tmp_path):
    own = dict.fromkeys(["fit.nc", "brief.docx", "estimates.csv", "table_2.csv"], "mine")
    write(tmp_path, own)
    run(tmp_path, {"rates.csv": "new"})
    with one_run(tmp_path, "replicate") as new:
        write(new, {"table_1.csv": "new"})
    assert contents(tmp_path) == own | {"rates.csv": "new", "table_1.csv": "new"}


def test_of_two_runs_at_once_the_later_one_stands_whole(tmp_path):
    def overtaken():
        with one_run(tmp_path, "fit") as first:
            write(first, {"fit.nc": "first"})
            run(tmp_path, NEW)
            write(first, {"brief.html": "first"})

    with pytest.raises(FileNotFoundError, match="started later"):
        overtaken()
    assert contents(tmp_path) == NEW


@pytest.mark.slow
def test_no_fit_with_rows_stays_after_no_rows(tmp_path):
    survey(400).to_csv(tmp_path / "survey.csv", index=False)
    spec = 'data = "survey.csv"\nparticipation = "u"\nreporting = "w"\nreported = "said"\n'
    spec += 'validated = "card"\n'
    command = ["fit", str(tmp_path / "spec.toml"), "--out", str(tmp_path), "--method", "map"]
    write_text(tmp_path / "spec.toml", spec + '[sampling]\ndraws = 50\n[brief]\nby = "d"')
    assert main([*command, "--no-brief"]) == 0
    assert {"agnostic.nc", "rates_by_d.csv"} <= set(os.listdir(tmp_path))
    write_text(tmp_path / "spec.toml", spec + 'likelihood = "agnostic"')
    assert main([*command, "--no-brief", "--no-rows"]) == 0
    assert not [name for name in os.listdir(tmp_path) if "agnostic" in name or "_by_" in name]
    assert {"survey.csv", "spec.toml"} <= set(os.listdir(tmp_path))


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of a file")
@pytest.mark.parametrize("name", ["fit.nc", "table.docx", "table.xlsx"])
def test_a_full_disk_is_one_clear_error(tmp_path, posterior, name):
    import resource

    save = posterior.save if name == "fit.nc" else bp.table([posterior]).save
    save(tmp_path / name)
    earlier = (tmp_path / name).read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OSError, match="Free some space"):
            save(tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert ((tmp_path / name).read_bytes(), os.listdir(tmp_path)) == (earlier, [name])


@pytest.mark.slow
@pytest.mark.parametrize("size", [{"draws": 10**12}, {"tune": 10**12}, {"chains": 10**9}])
def test_more_draws_than_memory_can_hold_are_refused(size):
    with pytest.raises(bp.SpecError, match="more memory than there is"):
        model(survey(300), likelihood="agnostic").sample(**size, progressbar=False)


@pytest.mark.parametrize("error", [None, RuntimeError("Error during deserialization")])
def test_workers_that_fail_are_one_clear_error(tmp_path, error):
    class Failing(Executor):
        def submit(self, *_):
            future = Future()
            if error:
                future.set_exception(error)
            else:
                future.cancel()
                future.set_running_or_notify_cancel()
            return future

    with pytest.raises(ConnectionError, match=r"on its scheduler.*A second run resumes"):
        run_tasks(abs, [(1,)], executor=Failing(), checkpoint=tmp_path / "a", progressbar=False)
