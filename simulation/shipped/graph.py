"""Record the shipped ECG model's network again, so that `score` can run it without PyTorch.

Usage: python -m fedapnea.simulation.shipped.graph
"""

from fedapnea.client.scoring.model import SHIPPED, SHIPPED_GRAPH
from fedapnea.shared.export.graph_tracing import trace_graph
from fedapnea.shared.models.detector import load_detector

if __name__ == "__main__":
    trace_graph(load_detector(SHIPPED).architecture).write(SHIPPED_GRAPH)
