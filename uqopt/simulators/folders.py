"""A run's fresh folder, and what goes into it."""

import contextlib
import errno
import os
import stat
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Self, TypeAlias

import attrs

from uqopt.common.checks import expected, suggestion
from uqopt.outcomes import Failure, Told
from uqopt.simulators.fields import check_inner_path, check_text
from uqopt.simulators.processes import STDERR, STDOUT
from uqopt.simulators.quantities import Quantities
from uqopt.simulators.templates import Template
from uqopt.simulators.text import InputError, PathLike, user_path

Files: TypeAlias = Mapping[str, PathLike] | Iterable[PathLike]

RECORD = "uqopt-run.json"

_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.ESTALE)
# One block. A few bytes might fit into a full disk's records of its files.
_PROBE = bytes(4096)


@attrs.frozen
class FolderContents:
    """Templates and support files, by their names in the folder."""

    templates: dict[str, Template]
    executable: frozenset[str]
    copies: dict[str, Path]
    links: dict[str, Path]

    @classmethod
    def gather(
        cls, templates: Files, copy: Files, link: Files, base: Path, known: Quantities
    ) -> Self:
        sources = _sources("templates", templates, base, suffix=".tpl")
        copies, links = _sources("copy", copy, base), _sources("link", link, base)
        taken = [PurePath(name) for name in (STDOUT, STDERR, RECORD, *sources, *copies)]
        for name in (*sources, *copies, *links):
            path = PurePath(name)
            if taken.count(path) + (name in links) > 1:
                raise ValueError(f"two files would be named {name!r} in the run's folder")
            # Writing through a link would change the original, which all runs share.
            if linked := [other for other in links if PurePath(other) in path.parents]:
                raise ValueError(f"link: {name!r} lies in the linked {linked[0]!r}; copy that")
        return cls(
            {name: Template.read(source, known) for name, source in sources.items()},
            frozenset(name for name, path in sources.items() if path.stat().st_mode & stat.S_IXUSR),
            copies,
            links,
        )

    def holds(self, name: str) -> bool:
        """Whether a file of this name is in the folder before the first command."""
        path = PurePath(name)
        sources = (self.copies | self.links).items()
        return path in map(PurePath, self.templates) or any(
            path.is_relative_to(inner) and (source / path.relative_to(inner)).is_file()
            for inner, source in sources
        )

    def write(self, folder: Path, filled: Mapping[str, str]) -> None:
        """Put everything into `folder`. `filled` has the text of each template."""
        import shutil

        for name, source in self.copies.items():
            if source.is_dir():
                shutil.copytree(source, _place(folder, name), dirs_exist_ok=True)
            else:
                shutil.copy2(source, _place(folder, name))
        for name, source in self.links.items():
            _link(source, _place(folder, name))
        for name, text in filled.items():
            path = _place(folder, name)
            path.unlink(missing_ok=True)  # A copied folder may hold a read-only version.
            path.write_text(text, encoding=self.templates[name].encoding)
            if name in self.executable:
                path.chmod(path.stat().st_mode | stat.S_IXUSR)


def new_folder(parent: Path | None) -> Path:
    """An empty folder that no other run has, in `parent` or else among the temporary files."""
    import tempfile

    stamp = time.strftime("%Y%m%d-%H%M%S")
    if parent is None:
        return Path(tempfile.mkdtemp(prefix=f"uqopt-{stamp}-")).resolve()
    # Unlike mkdtemp's, this folder has the usual permissions, so that colleagues can look in.
    folder = parent / f"{stamp}-{os.urandom(6).hex()}"
    folder.mkdir(parents=True)
    return folder


def disk_fault(folder: Path) -> OSError | None:
    """Why the disk takes no file in `folder`, if so. Only trying shows a quota."""
    import tempfile

    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(_PROBE)
    except OSError as error:
        if error.errno in _DISK_FAULTS:
            return OSError(error.errno, error.strerror)
    return None


def write_record(
    folder: Path, params: Mapping[str, float], commands: Sequence[Sequence[str]], outcome: Told
) -> None:
    """Say in a kept folder which run it was, if the disk allows: the result matters more."""
    import json

    failure = outcome.reason if isinstance(outcome, Failure) else None
    record = {"params": params, "commands": commands, "failure": failure}
    with contextlib.suppress(OSError):
        (folder / RECORD).write_text(json.dumps(record, indent=2) + "\n")


def remove_folder(folder: Path) -> None:
    """Remove what can be removed: a stubborn file is no reason to lose a run's result."""
    import shutil

    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():  # Copies of read-only folders are read-only.
        for inner, _, _ in os.walk(folder):
            with contextlib.suppress(OSError):
                Path(inner).chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


def _link(source: Path, place: Path) -> None:
    """A symbolic link. Windows wants a privilege for one, and some file systems have none."""
    import shutil

    is_folder = stat.S_ISDIR(source.stat().st_mode)  # Raises if the source has vanished.
    try:
        place.symlink_to(source, target_is_directory=is_folder)
    except OSError:
        if is_folder:
            shutil.copytree(source, place, copy_function=_hard_link_or_copy)
        else:
            _hard_link_or_copy(source, place)


def _hard_link_or_copy(source: PathLike, place: PathLike) -> None:
    import shutil

    try:
        os.link(os.path.realpath(source), place)
    except OSError:
        shutil.copy2(source, place)


def _place(folder: Path, name: str) -> Path:
    path = folder / name
    if path.parent != folder:
        path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _sources(key: str, given: object, base: Path, suffix: str = "") -> dict[str, Path]:
    """Existing paths by their names in the folder. In a list, each keeps its last name."""
    if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable):
        what = f'a list of paths such as ["deck{suffix}"], or paths by their new names'
        raise TypeError(expected(key, what, given))
    pairs = given.items() if isinstance(given, Mapping) else [(None, item) for item in given]
    sources = {}
    for name, item in pairs:
        if name is not None and isinstance(item, Mapping):  # As TOML reads deck.inp = "deck.tpl".
            raise TypeError(f'{key}: put a name with a dot in quotes, as in "deck.inp" = "source"')
        text = check_text(key, os.fspath(item) if isinstance(item, os.PathLike) else item)
        path = base / user_path(key, text)
        if not os.access(path, os.F_OK):
            near = sorted(other.name for other in path.parent.glob("*"))[:50]
            hint = f" {suggestion(path.name, near)}" if near else ""
            raise InputError(f"{key}: {path} does not exist.{hint}")
        name = path.name.removesuffix(suffix) if name is None else name
        check_inner_path(key, name)
        if name in sources:
            raise ValueError(f"{key}: two files would be named {name!r} in the run's folder")
        sources[name] = path
    return sources
