import subprocess
import sys

SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
from hrvstream.monitor import RrChunk, warm_up
from tests.monitor.test_chunking import eventful
from tests.support.signals import Run, chunks, ecg

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("hrvstream")]
    kernels = {one for module in modules for one in vars(module).values() if isinstance(one, Dispatcher)}
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

warm_up()
ready = compiled()
Run(chunks(eventful(129.7), 129.7))
Run(chunks(ecg([], 20, noise_mv=0.3), unit="adc"))
Run(chunks({"I": eventful(250.0), "II": ecg([], 110), "V": -eventful(250.0)}))
Run([RrChunk([800, 600, 1000] * 70, t=200.0)])
assert ready and compiled() == ready, compiled() - ready
"""


def test_no_patient_waits_for_a_kernel_after_the_warm_up(pytestconfig):
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, cwd=pytestconfig.rootpath)
