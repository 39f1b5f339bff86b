"""A folder of results that holds one whole run of a command.

A run is written into a folder of its own, inside the user's. Once it is whole, the earlier run's
files are moved out and the new ones in, which takes a moment and is undone if it fails. A list of
their names tells them from the user's own files, which are never touched.
"""

import codecs
import os
import re
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bayes_ppo.writing import write_text

_PRIVATE = 0o700 if os.name == "posix" else 0o777  # on Windows a moved file would stay private
_EARLIER = "earlier"  # where the files that are being replaced wait
_SAVED_FIT = "fit.nc"


class _Results(NamedTuple):
    """How to know a command's files in a folder that has no list of them.

    Attributes
    ----------
    signs
        Sets of files, each with how it starts. Any whole set shows that the command has run there.
    names
        A pattern for the names of its files.
    """

    signs: list[dict[str, bytes]]
    names: str


_UNLISTED = {
    "fit": _Results(
        [
            {"codebook.csv": b"column,label,role,read_as"},
            dict.fromkeys([_SAVED_FIT, "rates.csv", "coefficients.csv"], b""),
        ],
        r"(fit|agnostic)\.nc|(agnostic_)?(rates|coefficients)\.csv|(codebook|tabulation)\.csv"
        r"|(rates|tabulation)_by_[\w-]+\.csv|tables\.xlsx|brief\.(html|docx)"
        r"|rates_to_quote\.csv|full_results\.txt|(coefficients|chains|predictive_check)\.png"
        r"|figures/(finding|effects_(participation|misreporting)|subgroups_\d+|bounds|calibration"
        r"|sensitivity(_proof_rate)?|predictive_check|robustness|chains)\.(png|svg)",
    ),
    "compare": _Results(
        [{"comparison.csv": b"estimator,equation,term"}],
        r"comparison\.(csv|tex|docx|html|md|xlsx|png)|bias\.csv",
    ),
    "plan": _Results(
        [{"audit_precision.csv": b"size,typical_half_width"}],
        r"audit_(rows|probabilities|precision)\.csv|audit_precision\.png",
    ),
    "replicate": _Results(
        [{"estimates.csv": b"false_negative_rate,false_positive_rate,replication"}],
        r"(table_[124]|estimates)\.csv",
    ),
}
_SUBGROUP_TABLES = (b"group,rate,estimate,", b"group,share,n,")


def _starts_with(path: Path, start: bytes | tuple[bytes, ...]) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(100).removeprefix(codecs.BOM_UTF8).startswith(start)


def _holds(folder: Path, files: dict[str, bytes]) -> bool:
    return all(_starts_with(folder / name, start) for name, start in files.items())


def _files_in(folder: Path) -> list[str]:
    """The files in a folder, and in its folder of figures."""
    paths = [*folder.glob("*"), *folder.glob("figures/*")]
    return [path.relative_to(folder).as_posix() for path in paths if path.is_file()]


def _list_path(folder: Path, command: str) -> Path:
    return folder / f".bayes-ppo-{command}"


def _earlier_results(folder: Path, command: str) -> list[str]:
    """The files that an earlier run of a command wrote."""
    present = _files_in(folder)
    listed = _list_path(folder, command)
    if listed.is_file():
        names = listed.read_text(encoding="utf-8", errors="replace").splitlines()
        return [name for name in present if name in names]
    results = _UNLISTED.get(command)
    if not results or not any(_holds(folder, sign) for sign in results.signs):
        return []
    return [
        name
        for name in present
        if re.fullmatch(results.names, name)
        and ("_by_" not in name or _starts_with(folder / name, _SUBGROUP_TABLES))
    ]


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C, and a request to end the process, until the block is over."""
    if threading.current_thread() is not threading.main_thread():  # it gets no signals
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Move every file or, if one cannot be moved, none."""
    for _, target in moves:
        target.parent.mkdir(parents=True, exist_ok=True)
    for count, (source, target) in enumerate(moves):
        try:
            os.replace(source, target)
        except BaseException:
            for origin, moved in reversed(moves[:count]):
                os.replace(moved, origin)
            raise


def _put_in_place(new: Path, folder: Path, command: str) -> None:
    earlier = _earlier_results(folder, command)
    names = _files_in(new)
    for name in names:
        if name in earlier:
            shutil.copymode(folder / name, new / name)
        elif os.path.lexists(folder / name):
            raise FileExistsError(
                f"{folder / name} is not a result of this command, and would be overwritten. Move "
                "it, or choose another --out."
            )
    listed = _list_path(folder, command)
    write_text(listed, "\n".join([*earlier, *names]))  # both, in case the process is killed
    moves = [(folder / name, new / _EARLIER / name) for name in earlier]
    moves += [(new / name, folder / name) for name in names]
    try:
        _move_all(moves)
    except PermissionError as error:
        raise PermissionError(
            f"{error.filename} cannot be replaced. Close it if it is open, and run this again."
        ) from error
    finally:
        present = _files_in(folder)
        with suppress(OSError):  # the longer list will do
            write_text(listed, "\n".join(sorted({*earlier, *names}.intersection(present))))
    if any(name.startswith("figures/") for name in earlier):
        with suppress(OSError):  # it goes only if it is now empty
            (folder / "figures").rmdir()


@contextmanager
def one_run(folder: Path, command: str) -> Iterator[Path]:
    """A folder to write into, whose files replace the command's earlier ones in `folder`.

    After an error the earlier run stays whole. The new folder is then kept if it holds a fit.
    """
    folder = folder.expanduser()
    new = folder / f"unfinished-{command}-{uuid.uuid4().hex[:8]}"
    folder.mkdir(parents=True, exist_ok=True)
    started_before = list(folder.glob(f"unfinished-{command}-{'[0-9a-f]' * 8}"))
    new.mkdir(_PRIVATE)  # a folder that cannot be written fails now, before any work
    (new / _EARLIER).mkdir()
    try:
        yield new
        if not (new / _EARLIER).is_dir():
            raise FileNotFoundError(
                f"A run that started later has written its results to {folder}, so this one's are "
                "not kept. Give each run its own --out."
            )
        with _uninterrupted():
            _put_in_place(new, folder, command)
            for unfinished in [*started_before, new]:
                shutil.rmtree(unfinished, ignore_errors=True)
    except BaseException as error:
        if any(new.glob("fit*.nc")):
            error.add_note(f"The files in {folder} are unchanged, and the new fit is in {new}.")
        elif not _files_in(new / _EARLIER):  # which a failed undoing would leave there
            shutil.rmtree(new, ignore_errors=True)
        raise
