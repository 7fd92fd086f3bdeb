"""The `apnc` command: picks a subcommand, gathers its settings, and turns failures into a status.

A subcommand is the module `cli/commands/<name>.py`, imported only when it is asked for. It defines

    add_arguments(parser)        adds its own arguments
    run(args, settings) -> int   does the work, and returns the exit status
    EXAMPLES                     command lines for its help
    SETTINGS                     the groups of settings that get flags (default: all)
    UNUSED                       those settings among them that do nothing here, and get no help
    RAW_SETTINGS = True          if it checks the settings itself, as one that takes lists must:
                                 `run` then gets the unchecked values, a dict by setting
"""

import argparse
import errno
import gc
import importlib
import logging
import os
import signal
import sys
import unicodedata
from collections.abc import Sequence

from ..proto.errors import InputError, RunError
from ..runtime.signals import unwinding_on_sigterm
from .parser import Parser

COMMANDS = {
    "demo": "exchange two files through the four processes, and report",
    "channel": "run the channel emulator",
    "relay": "run the relay",
    "node": "run node A or node B",
    "dashboard": "serve a page that shows the running network, with controls",
    "control": "change the channel or the relay's receiver while they run",
    "keys": "make keys for a network beyond loopback, or the nodes' secret",
    "decode": "run the relay's receiver on a recording or a live source",
    "inspect": "show what a recording or a live source holds",
    "transmit": "write bursts to a recording or a radio",
    "sweep": "measure error rates over a range of settings",
    "reproduce": "reproduce the paper's figures",
    "bench": "measure speed",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # Our matrices are tiny. BLAS threads would only spin on the cores of the other processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # we make few cycles, and looking for them slows the imports
    program = f"apnc {words[0]}" if words and words[0] in COMMANDS else "apnc"
    with unwinding_on_sigterm():
        try:
            status = _run(_command_name(words[:1]), words[1:])
            sys.stdout.flush()
            return status
        except (InputError, RunError) as error:
            _complain(program, str(error))
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            return 128 + signal.SIGINT
        except BrokenPipeError:  # as in `apnc decode ... | head`
            _abandon_output()
            return 128 + signal.SIGPIPE
        except MemoryError:
            _complain(program, "out of memory")
            return 1
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            _abandon_output()
            _complain(program, f"cannot write {error.filename or 'its output'}: {error.strerror}")
            return 1


def _complain(program: str, cause: str) -> None:
    print(f"{program}: {_one_safe_line(cause)}", file=sys.stderr)


def _one_safe_line(text: str) -> str:
    """A message may quote a stranger's file, which must not get to control the terminal."""
    line = " ".join(text.splitlines())
    return "".join("?" if unicodedata.category(letter) == "Cc" else letter for letter in line)


def _make_safe(record: logging.LogRecord) -> bool:
    record.msg, record.args = _one_safe_line(record.getMessage()), None
    return True


def _abandon_output() -> None:
    """Python would flush it again at exit, and fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _command_name(words: list[str]) -> str:
    listing = "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items())
    parser = Parser(
        prog="apnc",
        usage="apnc [--help] [--version] COMMAND ...",
        description="A software-defined two-way relay: asynchronous physical-layer network coding."
        f"\n\ncommands:\n{listing}",
        epilog="Start with `apnc demo`. Each command has its own --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    parser.add_argument("command", nargs="?", choices=COMMANDS, help=argparse.SUPPRESS)
    args = parser.parse_args(words)
    if args.version:
        from importlib.metadata import version

        print(f"apnc {version('apnc')}")
        parser.exit()
    if args.command is None:
        parser.error(f"give a command: {', '.join(COMMANDS)}")
    return args.command


def _run(name: str, words: list[str]) -> int:
    # Imported here so that `apnc --help` does not wait for pydantic.
    from ..proto.settings import Settings, chosen_values
    from .flags import given_flags
    from .help import CommandParser

    command = importlib.import_module(f".commands.{name}", __package__)
    args = CommandParser(name, COMMANDS[name], command).parse(words)

    logging.basicConfig(format=f"%(asctime)s {name}: %(message)s", datefmt="%H:%M:%S")
    logging.getLogger().handlers[0].addFilter(_make_safe)
    logging.getLogger("apnc").setLevel(logging.INFO)
    values = chosen_values(args.config, given_flags(args))
    raw = getattr(command, "RAW_SETTINGS", False)
    return command.run(args, values if raw else Settings().replace(**values))
