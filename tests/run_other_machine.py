#!/usr/bin/python3 -B
"""Replays traces from this machine on an emulated one, and the other way round.

The guest has the other vendor's CPU, Debian 12's kernel and Debian 13's libc, and no network.
"""

import argparse
import io
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from driver.flakerec import Flakerec, add_location_arguments, expect, only_capture
from driver.process import Process
from real_software import sources

PROGRAMS = ["cpu_bare_random", "cpu_cpuid", "cpu_random_device", "cpu_vdso_clocks",
            "library_exceptions", "preempt_data_race", "preempt_lazy_binding",
            "preempt_library_code", "preempt_vector", "process_exec", "process_static",
            "signal_async_preserves_state", "thread_condition", "thread_create"]

# Whatever the guest leaves in /results comes back through its second serial port.
INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /proc /sys /dev /tmp /results
mount -t proc none /proc; mount -t sysfs none /sys; mount -t devtmpfs none /dev
cd /tmp
for capture in /captures/*; do
  name=${capture##*/}
  flakerec replay $capture >/results/$name.replayed 2>/results/$name.said
  echo "exit $?" >>/results/$name.said
done
for name in $(ls /programs); do
  flakerec record --require --keep always -o /results/$name /programs/$name >/results/$name.stdout
done
if [ -e /subjects ] && echo 1 >/proc/sys/kernel/yama/ptrace_scope; then
  mkdir -m 777 /results/hunt; chmod 1777 /tmp; cd /results/hunt
  /subjects/hosted_runner /bin/flakerec hunt -j1 --no-shrink /subjects/set_up robust 24 >said 2>&1
fi
{ uname -r; grep -m1 vendor_id /proc/cpuinfo
  /lib/x86_64-linux-gnu/libc.so.6 | head -n1; } >/results/about
stty -F /dev/ttyS1 raw; tar -cf /dev/ttyS1 -C /results .
poweroff -f
"""


def kernel_image() -> Path:
    relations = subprocess.check_output(["apt-cache", "depends", "linux-image-cloud-amd64"],
                                        text=True)
    package = re.findall(r"Depends: (linux-image-\S+)", relations)[0]
    download = sources.CACHE / package
    if not download.exists():
        with tempfile.TemporaryDirectory() as scratch:
            subprocess.run(f"apt-get -qq download {package} && dpkg-deb -x *.deb .", shell=True,
                           cwd=scratch, check=True)
            sources.CACHE.mkdir(parents=True, exist_ok=True)
            shutil.copy(next(Path(scratch).glob("boot/vmlinuz-*")), download)
    return Path(download)


def lay_out_system(root: Path, flakerec: Path) -> None:
    newer = sources.unpack_binaries("trixie", "libc6", "libgcc-s1", "libstdc++6") / "usr/lib"
    libraries = root / "lib/x86_64-linux-gnu"
    shutil.copytree(newer / libraries.name, libraries, symlinks=True,
                    ignore=shutil.ignore_patterns("gconv"))
    (root / "lib64").symlink_to(libraries.relative_to(root))
    for path in re.findall(r"=> (\S*libZy\S+)",
                           subprocess.check_output(["ldd", flakerec], text=True)):
        shutil.copy(path, libraries)
    for folder in "bin", "captures", "programs":
        (root / folder).mkdir()
    shutil.copy("/bin/busybox", root / "bin")
    shutil.copy(flakerec, root / "bin/flakerec")
    (root / "init").write_text(INIT)
    (root / "init").chmod(0o755)


def boot(root: Path, cpu: str) -> Path:
    """Returns the guest's results."""
    work = root.parent
    subprocess.run("find . | cpio --quiet -o -H newc >../initrd", shell=True, cwd=root, check=True)
    subprocess.run(
        ["qemu-system-x86_64", "-accel", "tcg", "-cpu", cpu, "-m", "2G", "-nic", "none",
         "-no-reboot",
         "-display", "none", "-kernel", kernel_image(), "-initrd", "initrd", "-append",
         "console=ttyS0 quiet panic=-1", "-serial", "file:console", "-serial", "file:archive"],
        cwd=work, check=True, timeout=3600, stderr=subprocess.DEVNULL)
    archive = (work / "archive").read_bytes()
    expect(bool(archive), (work / "console").read_text(errors="replace"))
    results = Path(tempfile.mkdtemp(dir=work))
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(results)
    print(f"On {cpu}:", " ".join((results / "about").read_text().split()))
    return results


def report(title: str, complaint: str) -> bool:
    print(f"{'FAIL' if complaint else 'ok':5}{title}", complaint.strip(), flush=True)
    return not complaint


def check_hunt(flakerec: Flakerec, folder: Path) -> bool:
    """As on Ubuntu, where Yama lets a user trace only the tracer's own descendants."""
    title = "a hunt forks its runs under Yama"
    try:
        said = (folder / "said").read_text()
        expect(said.startswith("1 of 24 runs"), said)
        execs = {line.split()[0] for line in (folder / "runs").read_text().splitlines()}
        expect(len(execs) < 16, f"{len(execs)} runs began at an exec")
        flakerec.check_complete_replay(only_capture(folder / "flakerec-out"), b"")
    except (AssertionError, FileNotFoundError) as failure:
        return report(title, str(failure))
    return report(title, "")


def exchange(names: list[str], flakerec: Flakerec, built: Path, root: Path, cpu: str) -> list[bool]:
    recorded = {}
    for name in names:
        program = shutil.copy(built / "programs" / name, root / "programs")
        recorded[name] = Process([flakerec.path, "record", "--require", "--keep", "always", "-o",
                                  root / "captures" / name, program], root.parent).finish().stdout
    (root / "subjects").mkdir()
    for name in "hosted_runner", "set_up":
        shutil.copy(built / "subjects" / name, root / "subjects")
    results = boot(root, cpu)
    shutil.rmtree(root / "subjects")
    outcomes = [check_hunt(flakerec, results / "hunt")]
    for name in names:
        said = (results / f"{name}.said").read_text()
        same = (said.endswith("exit 0\n")
                and (results / f"{name}.replayed").read_bytes() == recorded[name])
        outcomes.append(report(f"{name}, replayed there", "" if same else said))
        try:
            flakerec.check_complete_replay(only_capture(results / name),
                                           (results / f"{name}.stdout").read_bytes())
            outcomes.append(report(f"{name}, recorded there", ""))
        except AssertionError as failure:
            outcomes.append(report(f"{name}, recorded there", str(failure)))
    return outcomes


def check_old_cpu(root: Path) -> bool:
    """glibc has chosen AVX2 code here, which a CPU of 2008 lacks."""
    for path in sorted((root / "captures").iterdir())[1:]:
        shutil.rmtree(path)
    for path in (root / "programs").iterdir():
        path.unlink()
    said = next(boot(root, "Nehalem").glob("*.said")).read_text()
    print(said, end="")
    named = re.search(r"this trace uses (AVX|BMI).*this CPU lacks.*\nexit 2\n", said)
    return report("a missing feature is named", "" if named else said)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_location_arguments(parser)
    is_amd = "AuthenticAMD" in Path("/proc/cpuinfo").read_text()
    parser.add_argument("--cpu", default="Skylake-Server" if is_amd else "EPYC-Rome",
                        help="QEMU's model (default: %(default)s)")
    parser.add_argument("names", nargs="*", default=PROGRAMS, metavar="PROGRAM")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch) / "root"
        lay_out_system(root, arguments.flakerec)
        outcomes = exchange(arguments.names, Flakerec(arguments.flakerec), arguments.built, root,
                            arguments.cpu)
        outcomes.append(check_old_cpu(root))
    print(f"{outcomes.count(True)} passed, {outcomes.count(False)} failed")
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
