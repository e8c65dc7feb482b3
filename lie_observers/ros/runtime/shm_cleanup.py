"""Closes a killed node's ports in Fast DDS's shared memory, for as long as others send to them.

Publishers go on sending to a dead participant until its lease ends. Left open, its port does harm
in five ways:

- The restarted node takes it over, and a publisher that is reopening it deletes it: a deaf node.
- The new reader gets part of an image that was meant for the dead one. Fast DDS frees that sample
  but keeps it in the history, and then loops on it for ever.
- A publisher that finds the dead reader in the middle of a message can deadlock on the port's lock.
- A publisher that never notices the death keeps the old port, and reaches no later owner of it.
- If nobody takes it over, publishers make and remove it for each fragment, and fall behind.

So a shell waits beside the node. If the node dies, it removes the node's own files, and puts a
folder in place of each port's semaphore. Opening the port then fails at once, and a new participant
takes the next. The folder stays for the lease, and then while any process still has the old port.

A shorter lease would not do: Fast DDS 3.2 does not recover when only one side of a dropped link
gives the other up.
"""

import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path

_LOCK = re.compile(r"/dev/shm/fast(dds|rtps)_\w+_el")  # of a port or a segment, held by its owner
_CLOSED_SECONDS = 25  # the lease of 20 s, and time for a busy publisher to notice its end
_SCRIPT = f"""
while read -r line; do locks=$line; done
for lock in $locks; do
  flock -w 0.2 $lock true || continue  # a live process's, which the node was only testing
  name=${{lock%_el}}
  semaphore=/dev/shm/sem.${{name##*/}}_mutex
  case $name in *_port*) rm -f $semaphore; mkdir $semaphore && closed="$closed $semaphore";; esac
  rm -f $lock $name
done
trap 'rmdir $closed; kill $!; exit' TERM
while [ -n "$closed" ]; do
  sleep {_CLOSED_SECONDS} & wait
  in_use=
  for semaphore in $closed; do
    name=${{semaphore#*sem.}}
    if grep -qs "/${{name%_mutex}} (deleted)" /proc/[0-9]*/maps
    then in_use="$in_use $semaphore"; else rmdir $semaphore; fi
  done
  closed=$in_use
done
"""


class ShmCleanup:
    """Starts no shell where the process has no such files, as on another DDS."""

    def __init__(self) -> None:
        self._shell: subprocess.Popen[bytes] | None = None

    def update(self) -> None:
        """Call it whenever a participant has been made or ended."""
        locks: list[str] = []
        for descriptor in Path("/proc/self/fd").glob("*"):
            with suppress(OSError):
                locks += filter(_LOCK.fullmatch, [os.readlink(descriptor)])
        if locks and self._shell is None:
            self._shell = subprocess.Popen(
                ["/bin/sh", "-c", _SCRIPT],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        self._tell(locks)

    def dismiss(self) -> None:
        """Call it at a clean end, at which Fast DDS removes its files and tells the others."""
        self._tell([])
        if self._shell is not None:
            self._shell.communicate()
            self._shell = None

    def _tell(self, locks: list[str]) -> None:
        if self._shell is not None and self._shell.stdin is not None:
            with suppress(BrokenPipeError):
                self._shell.stdin.write(f"{' '.join(locks)}\n".encode())


SHM_CLEANUP = ShmCleanup()  # the files are the process's
