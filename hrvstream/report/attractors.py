"""The frequency-delay paper's steps in the time domain, on one stretch of the ECG."""

from hrvstream.features.delay_plot import FS_HZ
from hrvstream.features.phase_space import average_mutual_information
from hrvstream.report.excerpts import Unbroken
from hrvstream.report.reconstruction import Steps
from hrvstream.web.plot_data import pack

MAX_DELAY = 64


def attractors(stretch: Unbroken) -> dict[str, object]:
    ecg = stretch.ecg - stretch.ecg.mean()
    steps = Steps.of("", ecg, FS_HZ)
    return {
        "ecg": pack(ecg),
        "unit": "mV" if stretch.in_mv else "steps",
        "qq": [steps.qq.first, steps.qq.second],
        "qq_distance": steps.qq.distance,
        "ami_bits": [average_mutual_information(ecg, delay) for delay in range(1, MAX_DELAY + 1)],
        "surrogate_ami_bits": steps.surrogates.surrogate_ami_bits,
        "p_value": steps.surrogates.p_value,
        "ami_delay": steps.ami_delay,
        "dimension": steps.dimension,
        "lyapunov_per_s": steps.lyapunov_per_s,
        "correlogram": steps.correlogram,
        "same_delay": steps.same_delay,
        "different_delays": steps.different_delays,
    }
