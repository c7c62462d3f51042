"""What the examples with a picture share: their options, their summary and their figure."""

import argparse

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import binlsq


def options(description: str, size: int, meaning: str, picture: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--size", type=int, default=size, help=meaning)
    parser.add_argument("--time-limit", type=float, default=5, help="seconds for the solve")
    parser.add_argument("--seed", type=int, default=0, help="seed of the random draws")
    parser.add_argument("--output", default=picture, help="where the picture goes")
    return parser.parse_args()


def summarise(A, b, truth, result: binlsq.Result, rival: str, rival_x, penalty=None) -> None:
    print(f"{A.shape[0]:,} equations, {A.shape[1]:,} unknowns")
    for name, x in (("truth", truth), (rival, rival_x), ("binlsq", result.x)):
        objective = np.sum((A @ x - b) ** 2) + (0 if penalty is None else x @ penalty @ x)
        print(f"  {name:24} objective {objective:12.6g}  {np.count_nonzero(x != truth):7,} wrong")
    print(f"Status {result.status}, lower bound {result.lower_bound:.6g}, {result.seconds:.2f} s")


def save_images(path: str, truth, data: dict[str, np.ndarray], estimates: dict) -> None:
    """The true image, the data, and each estimate with its wrong pixels in red."""
    images = {"Truth": truth, **data}
    for name, x in estimates.items():
        image = x.reshape(truth.shape).astype(float)
        wrong = image != truth
        images[f"{name}\n{wrong.sum():,} wrong"] = np.ma.masked_where(wrong, image)
    colours = colormaps["gray"].with_extremes(bad="red")
    figure = Figure(figsize=(2.3 * len(images), 2.8), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        axes.imshow(image, cmap=colours, interpolation="nearest")
        axes.set_box_aspect(1)
        axes.set(xticks=[], yticks=[], aspect="auto")
        axes.set_title(title, fontsize="medium")
    save(figure, path)


def save(figure: Figure, path: str) -> None:
    figure.savefig(path, dpi=90)
    print(f"The picture is in {path}")
