"""The process that talks to DataStream. Arguments: the host, and a pipe for one JSON line a frame.

`motioncapture.connect` retries for ever with the GIL held, and `waitForNextFrame` has no time-out.
An alarm's default action ends the process all the same, also after its parent was killed.
"""

import json
import signal
import sys
import time

_TIMEOUT = 5  # s


def _relay(hostname: str, descriptor: int) -> None:
    for number in (signal.SIGALRM, signal.SIGPIPE, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)
    with open(descriptor, "w", buffering=1, encoding="ascii") as pipe:
        try:
            import motioncapture

            signal.alarm(_TIMEOUT)
            client = motioncapture.connect("vicon", {"hostname": hostname})
            while True:
                signal.alarm(_TIMEOUT)
                client.waitForNextFrame()
                received = time.monotonic_ns()
                bodies = [
                    (name, [*map(float, b.position)], [getattr(b.rotation, k) for k in "xyzw"])
                    for name, b in client.rigidBodies.items()
                ]
                print(json.dumps({"monotonic": received, "bodies": bodies}), file=pipe)
        except (ImportError, RuntimeError, ValueError) as error:
            print(json.dumps({"error": str(error)}), file=pipe)


if __name__ == "__main__":
    _relay(sys.argv[1], int(sys.argv[2]))
