"""The command `ellipsoid-fitter`."""

import argparse
import math
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from ellipsoid_fitter_ros.allocator import keep_freed_memory
from ellipsoid_fitter_ros.config import Config, ConfigError, preset_names, preset_path
from ellipsoid_fitter_ros.config.files import parse_assignment
from ellipsoid_fitter_ros.offline.batch import INCOMPLETE, WRONG_USAGE, Batch, run_batch
from ellipsoid_fitter_ros.offline.errors import UsageError, cause_of
from ellipsoid_fitter_ros.offline.inputs import expanded
from ellipsoid_fitter_ros.offline.outputs.staging import check_places
from ellipsoid_fitter_ros.offline.outputs.terminal import PROGRAM, mute_standard_output, printable
from ellipsoid_fitter_ros.offline.recording import Selection

_EXAMPLES = f"""examples:
  {PROGRAM} fit scan.pcd
  {PROGRAM} fit run.mcap --preset tabletop -p bounds.margin:=0.02 --report run.html
  {PROGRAM} fit run.mcap --topic /points --start 1 --end 5 --every 3 --jsonl -
  {PROGRAM} fit recordings/ --params robot.yaml --jobs 4 --csv fleet.csv

exit status: 0 done, 1 some input could not be read whole, 2 wrong usage"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        keep_freed_memory()
        options = _parsed(sys.argv[1:] if arguments is None else list(arguments))
        return _fit(options) if options.command == "fit" else _demo(options)
    except (UsageError, ConfigError, ModuleNotFoundError) as error:
        return _refused(cause_of(error), WRONG_USAGE)
    except BrokenPipeError:  # as after `| head`
        mute_standard_output()  # or Python's last flush fails too
        return INCOMPLETE
    except OSError as error:
        return _refused(f"cannot write {error.filename or 'the results'}: {cause_of(error)}", INCOMPLETE)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def build_parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The whole command's, and each subcommand's."""
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(prog=PROGRAM, description="Fit ellipsoids and collision bounds to point clouds.", **style)
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {_version()}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{fit,demo}")
    summary = "give what the node would have published for each cloud of bags and files; needs no ROS"
    fit = commands.add_parser("fit", help=summary, description=summary, **style)
    fit.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="a ROS 2 or ROS 1 bag; a PCD, PLY, LAS, LAZ, OBJ, NumPy, raw .bin or text file; or a folder of these",
    )
    for add_options in _add_settings, _add_selection, _add_outputs, _add_scale:
        add_options(fit)
    summary = "run the node and a simulated sensor on this machine; needs ROS"
    demo = commands.add_parser("demo", help=summary, description=summary, allow_abbrev=False)
    demo.add_argument("--bag", type=Path, help="replay this bag instead of simulating a sensor")
    demo.add_argument("--seconds", type=float, help="how long the simulated sensor runs")
    demo.add_argument("--picture", type=Path, metavar="FILE.png", help="where to save the picture (demo.png)")
    return parser, {"fit": fit, "demo": demo}


def _version() -> str:
    try:
        return metadata.version("ellipsoid_fitter_ros")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _add_settings(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("settings")
    source = group.add_mutually_exclusive_group()
    source.add_argument("--preset", metavar="NAME", help=f"one of {', '.join(preset_names())}")
    source.add_argument("--params", type=Path, metavar="FILE", help="the node's ROS parameter file")
    group.add_argument("-p", "--param", action="append", default=[], metavar="NAME:=VALUE", help="set one; repeatable")


def _add_selection(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("clouds")
    group.add_argument("--topic", action="append", default=[], help="take this cloud topic, not all; repeatable")
    group.add_argument("--start", type=float, default=0.0, metavar="S", help="from S seconds after the bag's beginning")
    group.add_argument("--end", type=float, default=math.inf, metavar="S", help="up to S seconds after its beginning")
    group.add_argument("--every", type=int, default=1, metavar="N", help="every Nth cloud of each topic")
    group.add_argument(
        "--viewpoint", type=float, nargs=3, metavar=("X", "Y", "Z"), help="where the sensor was, for cloud files"
    )
    group.add_argument("--columns", metavar="X,Y,Z", help="a file's x, y and z, by name or by position from 1")
    group.add_argument("--layout", default="", metavar="TYPES", help="a point of a raw .bin file, as in 5xfloat32")


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("outputs")
    group.add_argument("--jsonl", metavar="FILE", help="a JSON record per cloud; - prints them instead of the table")
    group.add_argument("--csv", metavar="FILE", help="a row per object; - prints them instead of the table")
    group.add_argument("--bag", metavar="DIR", help="an MCAP bag of the arrays and markers")
    group.add_argument("--report", metavar="FILE.html", help="one page with a 3D view and charts; needs no network")
    group.add_argument("-q", "--quiet", action="store_true", help="no table, progress bar or summary")


def _add_scale(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("scale").add_mutually_exclusive_group()
    group.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="spread inputs over N processes; 0: one per core"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="spread inputs over a Dask cluster, as tcp://HOST:8786")


def _parsed(arguments: list[str]) -> argparse.Namespace:
    parser, commands = build_parsers()
    if arguments[:1] == ["fit"]:  # only a parser without subcommands lets inputs stand among the options
        return commands["fit"].parse_intermixed_args(arguments[1:], argparse.Namespace(command="fit"))
    return parser.parse_args(arguments)


def _fit(options: argparse.Namespace) -> int:
    source = preset_path(options.preset) if options.preset is not None else options.params
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        config = Config.load(source, dict(map(parse_assignment, options.param)))
        inputs = list(expanded(filter(None, options.inputs)))
    for warning in caught:
        _tell(str(warning.message))
    viewpoint = options.viewpoint and tuple(options.viewpoint)
    columns = () if options.columns is None else tuple(name.strip() for name in options.columns.split(","))
    try:
        selection = Selection(
            tuple(options.topic), options.start, options.end, options.every, viewpoint, columns, options.layout
        )
    except ValueError as error:
        raise UsageError(f"--{error}") from error
    if options.jobs < 0:
        raise UsageError(f"--jobs must be 0 or more, not {options.jobs}")
    named = {f"--{flag}": getattr(options, flag) for flag in ("jsonl", "csv", "bag", "report")}
    outputs = {flag: name for flag, name in named.items() if name is not None}
    if "" in (*options.inputs, *outputs.values()):  # as from an unset shell variable; it would mean this folder
        raise UsageError("a path is empty")
    check_places(outputs, [*inputs, *([str(source)] if source else [])])
    return run_batch(Batch(inputs, config, selection, outputs, options.jobs, options.scheduler, options.quiet))


def _demo(options: argparse.Namespace) -> int:
    from ellipsoid_fitter_ros.tools.demo import run_demo

    if options.seconds is not None and not 0 < options.seconds < math.inf:
        raise UsageError(f"--seconds must be above 0, not {options.seconds:g}")
    given = {name: value for name in ("seconds", "picture") if (value := getattr(options, name)) is not None}
    return run_demo(options.bag, **given)


def _refused(cause: str, status: int) -> int:
    _tell(cause)
    return status


def _tell(text: str) -> None:
    print(f"{PROGRAM}: {printable(text)}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
