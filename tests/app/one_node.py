"""A real Slurm of one node, which lives in a temporary folder and is seen by nothing else.

It has network and process namespaces of its own. So it listens on a private loopback interface, and
no daemon or job outlives it, however it ends. It leaves the machine's cgroups alone.
"""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "unshare", "ip")
FOR_ACCOUNTS = ("slurmdbd", "mariadbd", "mariadb-install-db")
PACKAGES = "slurmctld slurmd slurm-client munge iproute2 slurmdbd mariadb-server"
NODE, CORES = "one", 4
INSIDE = "STOKES_GEN_OWN_NAMESPACES"

SLURM = """ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={top}/munge.socket,cred_expire=10
StateSaveLocation={top}/state
SlurmdSpoolDir={top}/spool
SlurmctldPidFile={top}/slurmctld.pid
SlurmdPidFile={top}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=2000
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherParams=OverMemoryKill
JobAcctGatherFrequency=0
SlurmdTimeout=30
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
JobRequeue=0
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
NodeName={node} NodeHostname={host} NodeAddr=127.0.0.1 CPUs={cores} RealMemory=8000
PartitionName=usual Nodes=ALL Default=YES
PartitionName=requeueing Nodes=ALL PreemptMode=REQUEUE
PartitionName=urgent Nodes=ALL PriorityTier=2
PartitionName=closed Nodes=ALL State=DOWN
"""
ACCOUNTS = """AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStoragePass={top}/munge.socket
"""
SLURMDBD = """AuthInfo=socket={top}/munge.socket
DbdHost=localhost
SlurmUser=root
PidFile={top}/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=root
"""


class CannotStartError(Exception):
    pass


def missing(programs):
    return [name for name in programs if not shutil.which(name)]


def enter_namespaces():
    """Start this program again, in namespaces of its own."""
    os.environ["PATH"] += f"{os.pathsep}/usr/sbin"
    if INSIDE in os.environ:
        return
    if absent := missing(PROGRAMS):
        raise CannotStartError(f"{', '.join(absent)} not found. Debian has them in: {PACKAGES}")
    if os.geteuid():
        raise CannotStartError("its daemons and their namespaces need root")
    unshare = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    call(*unshare, "true")
    # The shell is the first process there, and collects those whose parents have ended.
    shell = ["bash", "-c", '"$@"; exit', "-", *sys.orig_argv]
    os.execvpe("unshare", [*unshare, *shell], os.environ | {INSIDE: "1"})


def call(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    if done.returncode:
        raise CannotStartError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def is_idle():
    done = subprocess.run(["sinfo", "-h", "-p", "usual", "-o", "%T"], capture_output=True)
    return done.stdout.strip() == b"idle"


@contextmanager
def slurm(top, *, accounts):
    """Run Slurm below a folder, and let this process's commands use it."""
    daemons = []

    def start(ready, *command):
        log = top / f"{command[0]}.log"
        with log.open("w") as file:
            daemons.append(subprocess.Popen(command, stdout=file, stderr=file, cwd=top))
        deadline = time.monotonic() + 120
        while not ready():
            if daemons[-1].poll() is not None or time.monotonic() > deadline:
                raise CannotStartError(f"{command[0]} did not start:\n{log.read_text()[-1000:]}")
            time.sleep(0.2)

    call("ip", "link", "set", "lo", "up")
    # Slurm resolves no address unless the machine has one besides 127.0.0.1.
    call("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
    values = {"top": top, "host": socket.gethostname().split(".")[0], "node": NODE, "cores": CORES}
    (top / "slurm.conf").write_text((SLURM + ACCOUNTS * accounts).format(**values))
    secrets = {"munge.key": os.urandom(128), "slurmdbd.conf": SLURMDBD.format(**values).encode()}
    for name, content in secrets.items():
        (top / name).touch(0o600)
        (top / name).write_bytes(content)
    for name in ("state", "spool"):
        (top / name).mkdir()
    for name in [name for name in os.environ if name.startswith(("SLURM", "SBATCH_"))]:
        del os.environ[name]
    os.environ["SLURM_CONF"] = str(top / "slurm.conf")
    try:
        files = [f"--{name}-file={top}/munge.{name}" for name in ("key", "pid", "seed")]
        munge = top / "munge.socket"
        start(munge.exists, "munged", "--foreground", "--force", f"--socket={munge}", *files)
        if accounts:
            own = ["--no-defaults", f"--datadir={top}/database", "--user=root"]
            call("mariadb-install-db", *own, "--skip-test-db")
            own += [f"--socket={top}/database.socket", "--bind-address=127.0.0.1"]
            start(lambda: listens(3306), "mariadbd", *own, "--skip-grant-tables")
            start(lambda: listens(6819), "slurmdbd", "-D")
        start(lambda: listens(6817), "slurmctld", "-D")
        start(is_idle, "slurmd", "-D", "-N", NODE)
        yield
    finally:
        for daemon in reversed(daemons):
            daemon.terminate()
            try:
                daemon.wait(20)
            except subprocess.TimeoutExpired:
                daemon.kill()
