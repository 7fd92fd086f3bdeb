"""argparse, with our errors and with negative numbers of any form."""

import argparse
import re
from typing import NoReturn

from ..proto.errors import InputError

_NEGATIVE = re.compile(r"-\.?\d")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def parse(self, words: list[str]) -> argparse.Namespace:
        """Joins `--flag -1e3` into `--flag=-1e3`: argparse takes all but decimals for flags."""
        joined: list[str] = []
        for word in words:
            if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and _NEGATIVE.match(word):
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return self.parse_args(joined)
