import contextlib
import subprocess

from tests.support import ALSYS

CLUSTER = '\n[cluster]\nmemory = "1GB"\ninterface = "lo"\n'


def jobs(name="alsys", shown="%i", states="PD,R,S,CG"):
    command = ["/usr/bin/squeue", "-h", f"--format={shown}", f"--name={name}", f"--states={states}"]
    return subprocess.check_output(command, text=True).split()


@contextlib.contextmanager
def driving(study, *flags, **options):
    command = [*ALSYS, "run", study, "--json", "--seed", "0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as driver:
        try:
            yield driver
        finally:
            driver.terminate()
