#!/usr/bin/python3 -B
"""Prints what GDB's reverse commands take on a CPU-bound recording, as ratios to a plain replay."""

import argparse
import os
import re
import statistics
import subprocess
import tempfile
import time

from metering import describe_machine

STEPS = 21
TIMED = ("python import time; started = time.perf_counter(); gdb.execute({command!r}); "
         "print('\\n@', {label!r}, time.perf_counter() - started)")


def seconds_for(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, capture_output=True)
    return time.perf_counter() - started


def steps(place: str) -> list[str]:
    return [TIMED.format(command=command, label=f"{command} {place}")
            for command in ("reverse-stepi", "reverse-next") for _ in range(STEPS)]


def back_to(variable: str, label: str) -> list[str]:
    command = TIMED.format(command="reverse-continue", label=f"reverse-continue {label}")
    return [f"watch {variable}", command, "delete"]


def debug(flakerec: str, capture: str, commands: list[str]) -> dict[str, list[float]]:
    words = [word for command in commands for word in ("-ex", command)]
    result = subprocess.run([flakerec, "debug", "--at-failure", capture, "--", "-nx", "-batch",
                             *words], capture_output=True, text=True, check=True)
    if "New value = 0" not in result.stdout or "diverged" in result.stdout + result.stderr:
        raise SystemExit(f"GDB has not found the write:\n{result.stdout}{result.stderr}")
    times: dict[str, list[float]] = {}
    for label, seconds in re.findall(r"(?m)^@ (.*) (\S+)$", result.stdout):
        times.setdefault(label, []).append(float(seconds))
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flakerec", default="bazel-bin/recorder/flakerec")
    parser.add_argument("--program", default="bazel-bin/bench/long_computation")
    parser.add_argument("--seconds", type=float, default=10, help="of computation (default: 10)")
    arguments = parser.parse_args()
    flakerec, program = os.path.abspath(arguments.flakerec), os.path.abspath(arguments.program)
    trial_rounds = 10**8
    rounds = int(trial_rounds * arguments.seconds / seconds_for([program, str(trial_rounds)]))

    print(describe_machine())
    with tempfile.TemporaryDirectory() as capture:
        seconds_for([flakerec, "record", "--require", "-o", capture, program, str(rounds)])
        replay = seconds_for([flakerec, "replay", capture])
        times = {"plain replay": [replay]}
        for commands in (steps("at the end") + back_to("early", "to the start"),
                         back_to("halfway", "to the middle") + steps("in the middle")):
            times |= debug(flakerec, capture, commands)
    print(f"{'':32}{'runs':>5}{'median ms':>11}{'slowest':>9}{'of a replay':>13}")
    for label, samples in times.items():
        median = statistics.median(samples)
        print(f"{label:32}{len(samples):5}{median * 1000:11.0f}{max(samples) * 1000:9.0f}"
              f"{median / replay:13.1%}")


if __name__ == "__main__":
    main()
