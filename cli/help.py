"""A command's parser, with a `--help` that fits one screen and a `--help-all` for the rest."""

import argparse
import textwrap
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from ..proto.settings import Settings
from .flags import add_setting_flags, flag_name, is_setting
from .parser import Parser

MAX_LINES = 50
COLUMNS = 80
_HELP_COLUMN = 26

# `--help` shows a command's own flags and then these, as far as the screen goes. It leaves every
# other setting to `--help-all`.
_USUAL = (
    *("--profile", "--esn0", "--sample-rate", "--frequency", "--format", "--rx-gain", "--tx-gain"),
    *("--preset", "--seed", "--keys", "--config", "--shift", "--multipath", "--solution"),
    *("--telemetry", "--insecure", "--record", "--symbol-rate"),
)
_HELP_FLAGS = ("--help", "--help-all")
_SELDOM = (*_HELP_FLAGS, "--health-file", "--run-as", "--batch-bursts", "--told")


class CommandParser(Parser):
    """Of a module in `commands/`. Neither page lists a flag that it accepts and has no use for."""

    def __init__(self, name: str, summary: str, command: ModuleType) -> None:
        description = f"{summary[0].upper()}{summary[1:]}."
        super().__init__(prog=f"apnc {name}", description=description, allow_abbrev=False)
        self.add_argument("--help-all", action=_HelpAll, nargs=0, help="show every flag and exit")
        command.add_arguments(self)
        groups = getattr(command, "SETTINGS", Settings.__bases__)
        add_setting_flags(self, groups)
        self._examples = getattr(command, "EXAMPLES", ())
        unused = set(map(flag_name, getattr(command, "UNUSED", ()))) if groups else {"--config"}
        self._listed = [
            action
            for action in self._actions
            if action.help != argparse.SUPPRESS and _name(action) not in unused
        ]

    def format_help(self) -> str:
        wanted = sorted(filter(_is_usual, self._listed), key=_rank)
        while True:
            own = [action for action in self._listed if action in wanted and not is_setting(action)]
            page = self._page({"arguments": own, "settings": list(filter(is_setting, wanted))})
            if more := len(self._listed) - len(wanted) - len(_HELP_FLAGS):
                page += f"\n{self.prog} --help-all lists {more} more.\n"
            if page.count("\n") <= MAX_LINES:
                return page
            wanted.pop()

    def format_help_all(self) -> str:
        return self._page({group.title: group._group_actions for group in self._action_groups})

    def _page(self, sections: Mapping[str | None, list[argparse.Action]]) -> str:
        usage = argparse.HelpFormatter(self.prog, width=COLUMNS)
        body = _Formatter(self.prog, max_help_position=_HELP_COLUMN, width=COLUMNS)
        needed = [action for action in self._listed if action.required or not action.option_strings]
        usage.add_usage(None, needed, [])
        body.add_text(f"{self.description} {self.epilog or ''}")
        for title, actions in sections.items():
            body.start_section(title)
            body.add_arguments(action for action in actions if action in self._listed)
            body.end_section()
        examples = "".join(f"  {example}\n" for example in self._examples)
        head = f"{usage.format_help().rstrip()} [FLAG ...]"
        return f"{head}\n\n{body.format_help()}\nexamples:\n{examples}"


class _Formatter(argparse.HelpFormatter):
    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False)  # flags and addresses stay whole


class _HelpAll(argparse.Action):
    def __call__(self, parser: Any, *_: Any, **__: Any) -> None:
        print(parser.format_help_all(), end="")
        parser.exit()


def _name(action: argparse.Action) -> str:
    return next((name for name in action.option_strings if name.startswith("--")), action.dest)


def _is_usual(action: argparse.Action) -> bool:
    return _name(action) in _USUAL if is_setting(action) else _name(action) not in _SELDOM


def _rank(action: argparse.Action) -> int:
    return _USUAL.index(name) if (name := _name(action)) in _USUAL else -1
