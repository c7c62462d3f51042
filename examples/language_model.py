"""Round every linear layer of a language model to a few bits, and measure its perplexity.

This needs torch and transformers, and downloads the model from the Hugging Face hub.
"""

import argparse
import copy
import time
from pydoc_data.topics import topics

import numpy as np
import torch
from transformers import AutoModelForCausalLM, AutoTokenizer
from transformers.pytorch_utils import Conv1D

import binlsq

CONTEXT = 512  # Tokens in one pass.
DAMPING = 0.01  # This part of the mean variance is added to each input's own.


def plain(W, H, low, step, top):
    return np.rint((W - low) / step)


def gptq(W, H, low, step, top):
    """Columns in order of falling variance. Each error is spread over the columns to come."""
    order = np.argsort(-H.diagonal())
    U = np.linalg.cholesky(np.linalg.inv(H[np.ix_(order, order)])).T
    wanted = ((W - low) / step).T[order]
    errors, levels = np.empty_like(wanted), np.empty_like(wanted)
    for i, column in enumerate(order):
        centre = wanted[i] - U[:i, i] @ errors[:i]
        levels[column] = np.rint(centre).clip(0, top)
        errors[i] = (centre - levels[column]) / U[i, i]
    return levels.T


def beam(W, H, low, step, top):
    return binlsq.solve_batch(
        np.eye(len(H)), W, weights=H, values=range(top + 1), scale=step, offset=low, method="beam"
    ).x


def linear_layers(model):
    """Each layer by name. The output layer is left, as it often shares the embedding's weights."""
    return {
        name: layer
        for name, layer in model.named_modules()
        if isinstance(layer, torch.nn.Linear | Conv1D)
        and layer is not model.get_output_embeddings()
    }


def rows_of(layer):
    """A view of the weights, with a row for each output."""
    return layer.weight.T if isinstance(layer, Conv1D) else layer.weight


def covariances(model, pieces):
    """The damped second moments of each layer's inputs."""
    moments = dict.fromkeys(linear_layers(model), 0.0)

    def watch(name, layer):
        def add(_, inputs):
            seen = inputs[0].flatten(0, -2)
            moments[name] += (seen.T @ seen).double().numpy()

        return layer.register_forward_pre_hook(add)

    hooks = [watch(*each) for each in linear_layers(model).items()]
    for piece in pieces:
        model.base_model(piece)
    for hook in hooks:
        hook.remove()
    return {
        name: (H + H.T) / (2 * H.diagonal().mean()) + DAMPING * np.eye(len(H))
        for name, H in moments.items()
    }


def rounded(model, moments, method, bits):
    """A copy in which each row of weights lies on a grid from its least to its most."""
    model, top = copy.deepcopy(model), 2**bits - 1
    for name, layer in linear_layers(model).items():
        W = rows_of(layer).double().numpy()
        low, span = W.min(axis=1, keepdims=True), np.ptp(W, axis=1, keepdims=True)
        step = np.where(span > 0, span / top, 1.0)
        levels = method(W, moments[name], low, step, top)
        rows_of(layer).copy_(torch.from_numpy(low + step * levels))
    return model


def perplexity(model, pieces):
    return float(np.exp(np.mean([model(piece, labels=piece).loss.item() for piece in pieces])))


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--model", default="distilbert/distilgpt2", help="its name on the hub")
    parser.add_argument("--bits", type=int, default=3, choices=range(1, 9), help="for each weight")
    parser.add_argument("--text", type=argparse.FileType(), help="in place of Python's help text")
    given = parser.parse_args()
    model = AutoModelForCausalLM.from_pretrained(given.model).float().eval()
    text = given.text.read() if given.text else " ".join(dict.fromkeys(topics.values()))
    tokenise = AutoTokenizer.from_pretrained(given.model)
    tokens = tokenise(" ".join(text.split()), return_tensors="pt", verbose=False).input_ids
    pieces = tokens.split(CONTEXT, dim=1)[:-1]
    if len(pieces) < 2:
        parser.error(f"the text must have more than {2 * CONTEXT} tokens")
    half = len(pieces) // 2
    moments, unseen = covariances(model, pieces[:half][:16]), pieces[half:][-16:]
    print(f"Perplexity on {len(unseen) * CONTEXT:,} tokens that calibration did not see")
    print(f"  {'unrounded':16} {perplexity(model, unseen):9.2f}")
    for name, method in (("plain rounding", plain), ("GPTQ", gptq), ("beam", beam)):
        start = time.perf_counter()
        small = rounded(model, moments, method, given.bits)
        seconds = time.perf_counter() - start
        print(f"  {name:16} {perplexity(small, unseen):9.2f}  {given.bits} bits in {seconds:.0f} s")


if __name__ == "__main__":
    main()
