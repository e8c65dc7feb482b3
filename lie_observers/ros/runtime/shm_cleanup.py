"""Closes a killed node's ports in Fast DDS's shared memory, for as long as others send to them.

Publishers go on sending to a dead participant until its lease ends. Left open, its port does harm
in five ways:

- The restarted node takes it over, and a publisher that is reopening it deletes it: a deaf node.
- The new reader gets part of an image that was meant for the dead one. Fast DDS frees that sample
  but keeps it in the history, and then loops on it for ever.
- A publisher that finds the dead reader in the middle of a message can deadlock on the port's lock.
- A publisher that never notices the death keeps the old port, and reaches no later owner of it.
- If nobody takes it over, publishers make and remove it for each fragment, and fall behind.

So a shell waits beside the node, and shares the open files by which the node locks its ports. They
thus stay locked through a kill, and nobody can take one over while the shell is removing it. The
shell puts a folder in place of each port's semaphore, so that a publisher's opening of it fails at
once. Lock and folder stay for the lease, and then while any process still has the old port.

A shorter lease would not do: Fast DDS 3.2 does not recover when only one side of a dropped link
gives the other up.
"""

import os
import re
import subprocess
from contextlib import ExitStack, suppress

_LOCK = re.compile(r"/dev/shm/fast(dds|rtps)_\w+_el")  # of a port or a segment, held by its owner
_CLOSED_SECONDS = 25  # the lease of 20 s, and time for a busy publisher to notice its end
# Its arguments are the locks' descriptors. A line dismisses it, and the end of input is a death.
_SCRIPT = f"""
read -r _ && exit
closed= stopped=
trap 'stopped=1; kill $!' TERM
reopen() {{ for port; do rmdir /dev/shm/sem.${{port}}_mutex; rm -f /dev/shm/${{port}}_el; done; }}
for descriptor; do
  lock=$(readlink /proc/$$/fd/$descriptor)
  [ -e "$lock" ] && flock -n $descriptor || continue  # given up, or another's that was being tested
  name=$(basename $lock _el)
  case $name in
    *_port*) rm -f /dev/shm/sem.${{name}}_mutex; mkdir /dev/shm/sem.${{name}}_mutex
      closed="$closed $name";;
    *) rm -f $lock;;
  esac
  rm -f /dev/shm/$name
done
while [ -n "$closed" ] && [ -z "$stopped" ]; do
  sleep {_CLOSED_SECONDS} & wait
  in_use=
  for name in $closed; do
    if grep -qs "/$name (deleted)" /proc/[0-9]*/maps
    then in_use="$in_use $name"; else reopen $name; fi
  done
  closed=$in_use
done
reopen $closed
"""


class ShmCleanup:
    """Starts no shell where the process has no such files, as on another DDS."""

    def __init__(self) -> None:
        self._shell: subprocess.Popen[bytes] | None = None
        self._inodes: set[int] = set()

    def update(self) -> None:
        """Hand the present locks to a new shell, if they have changed.

        They do when a participant is made or ended, and when Fast DDS renews a stalled port.
        """
        with ExitStack() as copies:
            locks = _copy_locks(copies)
            inodes = {os.fstat(each).st_ino for each in locks}
            if inodes == self._inodes:
                return
            shell = subprocess.Popen(
                ["/bin/sh", "-c", _SCRIPT, "sh", *map(str, locks)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=locks,
                start_new_session=True,
            )
        self.dismiss()
        self._shell, self._inodes = shell, inodes

    def dismiss(self) -> None:
        """Call it at a clean end, at which Fast DDS removes its files and tells the others."""
        if self._shell is not None:
            self._shell.communicate(b"\n")
        self._shell, self._inodes = None, set()


def _copy_locks(copies: ExitStack) -> list[int]:
    """Duplicates of the descriptors of Fast DDS's locks, which `copies` closes."""
    locks: list[int] = []
    with suppress(FileNotFoundError):  # a system without /proc
        for descriptor in map(int, os.listdir("/proc/self/fd")):
            with suppress(OSError):  # Fast DDS's threads close files meanwhile
                if _is_lock(descriptor):
                    locks.append(os.dup(descriptor))
                    copies.callback(os.close, locks[-1])
    return list(filter(_is_lock, locks))  # or the number had gone to another file


def _is_lock(descriptor: int) -> bool:
    return _LOCK.fullmatch(os.readlink(f"/proc/self/fd/{descriptor}")) is not None


SHM_CLEANUP = ShmCleanup()  # the files are the process's
