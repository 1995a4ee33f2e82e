from fedapnea.shared.models.detector import Architecture, Calibration, Detector, save_detector
from fedapnea.shared.models.network import build_network


def save_untrained(path, name="context", sensor=None, **about):
    architecture = Architecture(name=name, sensor=sensor)
    save_detector(
        Detector(architecture, build_network(architecture).export_weights(), Calibration()), path, **about
    )
    return path
