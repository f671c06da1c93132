"""The flowgraph that decodes a capture with the code that was recovered from it."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks.blind.decoding.unwrapping import Blocks, unwrapping_blocks
from ...blocks.blind.result import Convolutional, Recovered
from ...blocks.codes import polynomials


def flowgraph_text(
    found: Recovered, capture: Path, source: Blocks, matrix: Path, place: Path
) -> str:
    """For a file at `place`, to which its paths are relative. The `source` blocks read $capture."""

    def near(path: Path) -> str:
        path, folder = path.resolve(), place.resolve().parent
        return os.path.join(".", path.relative_to(folder)) if folder in path.parents else str(path)

    blocks = source | unwrapping_blocks(found)
    if not (code := found.convolutional):
        blocks["decoder"] = {
            "type": "word_corrector",
            "matrix": near(matrix),
            "pattern": "".join(map(str, np.asarray(found.pattern))),
            "rows": found.interleaver_rows,
            "crossover": float(f"{found.crossover or 0:.2g}"),
            "reed_solomon": found.reed_solomon and "@code",
        }
    variables = {"capture": near(capture), "output": f"./{place.stem}-decoded.txt"}
    lines = ["format = 1", 'title = "Decoding with a recovered code"']
    if code:
        variables["reading"], readings = "feedforward", _systematic_readings(code)
        lines += ["# The message's mapping is a guess. For a recursive encoder, set reading to"]
        lines += [f"# {' or '.join(readings)}: the output that is the message itself."]
        lines += ["connect = [", f'  "{" -> ".join(blocks)}",']
        for name, block in {"feedforward": {}, **readings}.items():
            chain = f"decoder -> {name} -> sink" if block else "decoder -> sink"
            lines.append(f'  {{ chain = "{chain}", when = {{ reading = "{name}" }} }},')
            blocks |= {name: block} if block else {}
        lines.append("]")
    else:
        lines.append(f'connect = ["{" -> ".join(blocks)} -> sink"]')
    blocks["sink"] = {"type": "capture_sink", "path": "$output"}
    tables: dict[str, dict[str, Any]] = {"vars": variables}
    if found.reed_solomon:
        tables["shared.code"] = {"type": "reed_solomon", **found.reed_solomon}
    tables |= {f"blocks.{name}": settings for name, settings in blocks.items()}
    for name, table in tables.items():
        lines += ["", f"[{name}]"]
        given = {key: value for key, value in table.items() if value is not None}
        lines += [f"{key} = {json.dumps(given[key], ensure_ascii=False)}" for key in given]
    return "\n".join(lines) + "\n"


def _systematic_readings(code: Convolutional) -> Blocks:
    """For each output, the block that makes it from the message, if it is not the message."""
    readings: Blocks = {}
    for number, generator in enumerate(code.generators, 1):
        delays = polynomials.reciprocal(int(generator, 8))
        block = {"type": "self_synchronising_scrambler", "direction": "undo"}
        block["polynomial"] = polynomials.in_words(delays)
        readings["systematic" + f"_{number}" * (number > 1)] = block if delays > 1 else {}
    return readings
