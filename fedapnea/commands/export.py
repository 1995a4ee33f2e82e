"""`fedapnea export`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from fedapnea.options import Config, Force, Json, ModelPlugin
from fedapnea.shared.core.errors import InputError
from fedapnea.terminal import print_json


def export(
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The ONNX file to write.")],
    model: Annotated[
        Path | None,
        typer.Argument(metavar="[MODEL]", help="A model file. By default, the ECG model that is shipped."),
    ] = None,
    plugin: ModelPlugin = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Write a model as an ONNX file for a bedside device, after checking it against PyTorch.

    \b
    Example:
      fedapnea export runs/demo/models/bcg-federated.safetensors --out student.onnx
    """
    _check_output(out, model, force=force)
    if not all(map(find_spec, ("onnx", "onnxruntime", "onnxscript"))):
        raise InputError("Exporting needs ONNX's packages. Add them with: pip install 'fedapnea[export]'")

    from fedapnea.client.scoring.model import SHIPPED, load_model
    from fedapnea.shared.export.onnx_file import export_onnx
    from fedapnea.shared.models.detector import read_metadata

    detector = load_model(model).detector
    typer.echo("Tracing the network, which takes some seconds.", err=True)
    out.parent.mkdir(parents=True, exist_ok=True)
    error = export_onnx(detector, read_metadata(model or SHIPPED), out)
    feature_set = detector.architecture.entry.feature_set
    if as_json:
        print_json({"out": str(out), "view": feature_set, "largest_difference": error})
    else:
        typer.echo(
            f"Wrote {out}, which reads the {feature_set} features. "
            f"Its logits are within {error:.1g} of PyTorch's."
        )


def _check_output(out: Path, model: Path | None, *, force: bool) -> None:
    if out.is_dir():
        raise InputError(
            f"{out} is a folder, and the output is a file. Name one, such as {out / 'model.onnx'}."
        )
    if model and out.resolve() == model.resolve():
        raise InputError(f"{out} is the model itself. Choose another name for the export.")
    if out.exists() and not force:
        raise InputError(f"{out} already exists. Choose another name, or add --force to replace it.")
