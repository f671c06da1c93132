"""The `loopwave` command. Each command imports what it needs, so that `--help` is quick."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

app = typer.Typer(
    help="Run coded radio links as live streams. Start with: loopwave run feedback_link",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _option(placeholder: str, description: str) -> Any:
    return typer.Option(metavar=placeholder, help=description)


def _whole_number(text: str) -> int:
    """Such as 1000 or 1e3."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise typer.BadParameter(f"{text!r} is not a whole number")


def _number(description: str) -> Any:
    return typer.Option(metavar="N", help=description, parser=_whole_number)


def _argument(placeholder: str, description: str) -> Any:
    return typer.Argument(metavar=placeholder, help=description)


Name = Annotated[str, _argument("FLOWGRAPH", "A .toml file, or the name of a shipped one.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="VAR=VALUE", help="Change a variable.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int, _number("The same seed gives the same counts.")]
Workers = Annotated[int | None, _number("By default, one for each core.")]
Duration = Annotated[float | None, _option("S", "Stop after about S seconds.")]
Scheduler = Annotated[str | None, _option("ADDRESS", "A Dask scheduler, or its .json file.")]


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"loopwave {version('loopwave')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    flowgraph: Name,
    settings: Settings = None,
    frames: Annotated[str | None, _option("N", "Stop after N frames, such as 1e6.")] = None,
    duration: Duration = None,
    seed: Seed = 0,
    fused: Annotated[bool, typer.Option("--fused", help="Run all blocks in one process.")] = False,
    stall_timeout: Annotated[
        float, _option("S", "Fail if a block takes this long on one batch.")
    ] = 60.0,
    latency_ms: Annotated[
        float | None, _option("MS", "Keep the queues to this budget; by default about 500.")
    ] = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve a local page to watch and change the link.")
    ] = False,
    port: Annotated[int | None, _number("The dashboard's; by default a free one.")] = None,
    host: Annotated[str | None, _option("NAME", "Run only this host's blocks.")] = None,
    key: Annotated[Path | None, _option("FILE", "From loopwave keys.")] = None,
    json: Json = False,
) -> None:
    """Stream a flowgraph until its source ends, a limit is reached, or Ctrl-C."""
    from .arguments import count, load
    from .run import run_command

    limit = None if frames is None else count("--frames", frames)
    options = {"frames": limit, "duration": duration, "seed": seed, "fused": fused}
    options["latency_ms"] = latency_ms
    where = {"stall_timeout": stall_timeout, "host": host, "key": key}
    port = 0 if dashboard and port is None else port
    run_command(lambda: load(flowgraph, settings), options | where, port, json)


@app.command()
def sweep(
    flowgraph: Name,
    over: Annotated[
        list[str], _option("VAR=VALUES", "START:STOP:STEP, with STOP, or a list A,B,C.")
    ],
    out: Annotated[Path, _option("RESULTS.csv", "Written as it grows.")],
    settings: Settings = None,
    min_errors: Annotated[str, _option("N", "Stop a point at N frame errors.")] = "100",
    max_frames: Annotated[str, _option("N", "Or at N frames.")] = "1e7",
    max_seconds: Annotated[float | None, _option("S", "Or after S seconds.")] = None,
    duration: Duration = None,
    target_bler: Annotated[
        float | None, _option("R", "End a curve at its first BLER below R.")
    ] = None,
    target_ber: Annotated[
        float | None, _option("R", "End a curve at its first BER below R.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Measure error-rate curves. The same command resumes or deepens them."""
    from .arguments import count
    from .sweep.command import sweep_command

    sweep_command(
        flowgraph,
        settings,
        over,
        out,
        json,
        min_errors=count("--min-errors", min_errors),
        max_frames=count("--max-frames", max_frames),
        max_seconds=max_seconds,
        duration=duration,
        target_bler=target_bler,
        target_ber=target_ber,
        workers=workers,
        scheduler=scheduler,
        seed=seed,
    )


@app.command()
def plot(
    results: Annotated[list[Path], _argument("RESULTS...", "CSVs, AFF3CT's output, or models.")],
    out: Annotated[
        list[Path] | None, _option("FILE", "A .png, .svg or .pdf; by default, the terminal.")
    ] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="COLUMN", help="The x axis.")] = None,
    y: Annotated[
        Literal["bler", "ber", "goodput", "mean_channel_uses"],
        typer.Option("--y", help="What to draw."),
    ] = "bler",
    labels: Annotated[
        list[str] | None, typer.Option("--label", metavar="TEXT", help="Once for each curve.")
    ] = None,
    title: Annotated[str, _option("TEXT", "Above the plot.")] = "",
    uncoded: Annotated[bool, typer.Option("--uncoded", help="Add uncoded BPSK.")] = False,
    capacity: Annotated[bool, typer.Option("--capacity", help="Add the Shannon limit.")] = False,
    normal: Annotated[
        bool, typer.Option("--normal-approximation", help="Add the best BLER at this length.")
    ] = False,
) -> None:
    """Draw error-rate curves with their 95% intervals, or the weights of models."""
    from .plot.command import plot_command

    plot_command(results, out or [], x, y, labels or [], title, (uncoded, capacity, normal))


@app.command()
def train(
    recipe: Annotated[str, _argument("RECIPE", "A .toml file, or the name of a shipped one.")],
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a setting.")
    ] = None,
    out: Annotated[Path | None, _option("MODEL", "By default, RECIPE.safetensors.")] = None,
    duration: Duration = None,
    minutes: Annotated[float | None, _option("M", "The same, in minutes.")] = None,
    device: Annotated[str, _option("NAME", "Such as cuda.")] = "cpu",
    threads: Annotated[int, _number("For torch on the CPU.")] = 1,
) -> None:
    """Train a model. The same command resumes from its checkpoint."""
    from ..blocks.learning.needs_torch import need_torch

    need_torch("training")
    from .train.command import train_command

    train_command(recipe, settings, out, duration, minutes, device, threads)


@app.command()
def attack(
    flowgraph: Name,
    out: Annotated[Path, _option("VECTOR.json", "Where to write it.")],
    settings: Settings = None,
    method: Annotated[
        str | None,
        _option(
            "NAME",
            "adam, or counted for ECCT; or the paper's large_batch, many_steps, clustered or "
            "clustered_large_batch.",
        ),
    ] = None,
    steps: Annotated[int | None, _number("Updates in a run.")] = None,
    batch: Annotated[int | None, _number("Frames in an update.")] = None,
    runs: Annotated[int | None, _number("Runs to cluster.")] = None,
    step_size: Annotated[float | None, _option("X", "The first change of amplitude.")] = None,
    step_schedule: Annotated[
        str, _option("NAME", "constant, linear, cosine or exponential.")
    ] = "linear",
    clustering: Annotated[str, _option("NAME", "k_means, ward or complete.")] = "k_means",
    search_snr_db: Annotated[float | None, _option("DB", "By default it finds its own.")] = None,
    max_frames: Annotated[str | None, _option("N", "The most frames to verify on.")] = None,
    duration: Duration = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Find a friendly attack: amplitudes that help a flowgraph's own decoder."""
    from ..blocks.learning.needs_torch import need_torch

    need_torch("an attack's search")
    from ..runtime.files.clashes import exclusive
    from .arguments import count, load
    from .attack.command import attack_command

    sizes = {"steps": steps, "batch": batch, "runs": runs, "step_size": step_size}
    choices = {"method": method, "step_schedule": step_schedule, "clustering": clustering, **sizes}
    limit = None if max_frames is None else count("--max-frames", max_frames)
    with exclusive(out):
        attack_command(
            load(flowgraph, settings), out, choices, search_snr_db, limit, duration, seed, json
        )


@app.command()
def recover(
    capture: Annotated[Path, _argument("CAPTURE", "Noisy bits: .bin, .u8, .txt, .f32 or .npy.")],
    out: Annotated[Path, _option("H.alist", "Where to write the code.")],
    flowgraph: Annotated[
        Path | None, _option("F.toml", "Where to write its decoder; by default beside the code.")
    ] = None,
    length: Annotated[int | None, _number("Bits in a word.")] = None,
    offset: Annotated[int | None, _number("Where a word begins.")] = None,
    max_length: Annotated[int, _number("The longest to look for.")] = 1024,
    time_limit: Annotated[
        float | None,
        typer.Option(
            "--duration",
            "--time-limit",
            metavar="S",
            help="By default, a minute after the last find.",
        ),
    ] = None,
    format: Annotated[str | None, _option("NAME", "bin, u8, txt, f32 or npy.")] = None,
    paper: Annotated[
        Literal["ldpc", "random"] | None,
        typer.Option(help="Use Cluzeau's own method, with this prior."),
    ] = None,
    crossover: Annotated[float | None, _option("P", "For --paper.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Annotated[int, _number("Of the search.")] = 0,
    json: Json = False,
) -> None:
    """Find the code behind a capture of noisy bits."""
    from .recover import Options, recover_command

    options = (length, offset, max_length, time_limit, paper, crossover, workers, scheduler, seed)
    recover_command(capture, format, out, flowgraph, Options(*options), json)


@app.command()
def reproduce(
    systems: Annotated[
        list[str] | None,
        _argument(
            "[SYSTEM]...",
            "robust_feedback, deep_extended, list_autoencoder, friendly_attacks or "
            "blind_recovery; by default, all.",
        ),
    ] = None,
    out: Annotated[Path, _option("FOLDER", "For tables and plots.")] = Path("reproduced"),
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer frames: minutes in all, and wider intervals.")
    ] = False,
    long: Annotated[
        bool, typer.Option("--long", help="Also train the ablations, and run the longest searches.")
    ] = False,
    duration: Duration = None,
    seed: Seed = 2027,
) -> None:
    """Measure the five papers' results again, and put ours beside theirs."""
    from .reproduce.command import reproduce_command

    reproduce_command(systems or [], out, quick, long, duration, seed)


@app.command()
def keys(
    out: Annotated[Path, _option("FILE", "Where to write it.")] = Path("loopwave.key"),
) -> None:
    """Make the key that the hosts of a flowgraph share."""
    from ..runtime.files.key_file import write_key
    from .terminal import printable

    write_key(out)
    print(printable(f"Wrote {out}. Copy it to each host, and keep it secret."))


@app.command()
def check(flowgraph: Name, settings: Settings = None) -> None:
    """Check a flowgraph without running it, and show what each edge carries."""
    from .arguments import load
    from .diagram import listing

    print(listing(load(flowgraph, settings).plan(), flowgraph))


@app.command()
def graph(
    flowgraph: Name,
    settings: Settings = None,
    format: Annotated[Literal["mermaid", "dot"], typer.Option(help="The language.")] = "mermaid",
) -> None:
    """Print a flowgraph as a Mermaid or Graphviz diagram."""
    from . import diagram
    from .arguments import load

    draw = diagram.dot if format == "dot" else diagram.mermaid
    print(draw(load(flowgraph, settings).plan()))


@app.command()
def blocks(
    name: Annotated[str | None, _argument("[TYPE]", "One to describe.")] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference page.")] = False,
) -> None:
    """List the block types, or describe one."""
    from . import catalogue

    if markdown:
        print(catalogue.reference_page(name))
    else:
        print(catalogue.block_help(name) if name else catalogue.block_list())


@app.command()
def flowgraphs(
    name: Annotated[str | None, _argument("[NAME]", "One to print.")] = None,
) -> None:
    """List the shipped flowgraphs, or print one to start your own from."""
    from . import catalogue

    print(catalogue.flowgraph_text(name) if name else catalogue.flowgraph_list())


@app.command()
def recipes(
    name: Annotated[str | None, _argument("[NAME]", "One to print.")] = None,
) -> None:
    """List the shipped training recipes, or print one to start your own from."""
    from . import catalogue

    print(catalogue.recipe_text(name) if name else catalogue.recipe_list())


@app.command()
def bench(
    names: Annotated[
        list[str] | None, _argument("[NAME]...", "Only the rows whose names begin like these.")
    ] = None,
    aff3ct: Annotated[Path | None, _option("PATH", "An AFF3CT 3.0 binary to compare with.")] = None,
    srsran: Annotated[Path | None, _option("FOLDER", "Where srsRAN_4G was built.")] = None,
    le_gal: Annotated[
        list[Path] | None, _option("PATH", "Le Gal's LDPC simulator; one for each code.")
    ] = None,
    seconds: Annotated[float, _option("S", "Time for each figure.")] = 3.0,
    duration: Duration = None,
    json: Json = False,
) -> None:
    """Measure speed, beside the peers that are installed or named."""
    from .bench.command import bench_command
    from .bench.figure import Peers

    bench_command(names or [], Peers(aff3ct, srsran, tuple(le_gal or ())), seconds, duration, json)


def main() -> None:
    """Run a command. Exit status: 0 done, 1 failed while running, 2 bad input, 130 Ctrl-C."""
    # Parallel work is done by processes. These are read when NumPy and torch load.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from . import terminal

    terminal.prepare()
    try:
        app(prog_name="loopwave")
    except KeyboardInterrupt:
        sys.exit(terminal.INTERRUPTED)
    except Exception as error:
        sys.exit(terminal.report_failure(error, as_json="--json" in sys.argv))
