"""Ending a run at a chosen moment."""

from itertools import count

from lakechase.chase.driver import Driver
from lakechase.filesystem.folder import Folder
from lakechase.store.frame_tables import FrameTables


class Crash(BaseException):
    """Passes every handler, as a kill does."""


def around_each_write(patch, action):
    """Call the action before and after every write."""

    def watched(write):
        def wrapped(*arguments, **options):
            action()
            written = write(*arguments, **options)
            action()
            return written

        return wrapped

    # The local executor commits through `Folder.create`, so the moment before that has its data files written.
    for owner, name in ((FrameTables, "write"), (FrameTables, "append"), (Folder, "create"), (Folder, "delete")):
        patch.setattr(owner, name, watched(getattr(owner, name)))


def crash_at(patch, wanted):
    """Crash at the n-th of all moments before and after a write."""
    moments = count()

    def crash():
        if next(moments) == wanted:
            raise Crash

    around_each_write(patch, crash)


def crash_after_level(patch, level):
    commit = Driver._commit

    def crashing(driver, draft):
        commit(driver, draft)
        if draft.facts.level == level:
            raise Crash

    patch.setattr(Driver, "_commit", crashing)
