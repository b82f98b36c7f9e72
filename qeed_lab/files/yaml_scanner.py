"""ruamel's scanner, made safe against deep brackets and quick on long lists.

It is pure Python, and takes some 40 us for each value. Sweeps and Clifford sequences are long
lists of simple words, so a stretch of those is passed on as one token.
"""

import re
from functools import cache
from itertools import accumulate, repeat
from typing import Any, NamedTuple

from ruamel.yaml.scanner import Scanner
from ruamel.yaml.tokens import ScalarToken

_DEEPEST_BRACKETS = 128

# Such as 12, -1.5e-3, X90 or 50 ns: nothing in it can quote, comment, or make it a key.
_WORD = r"[+-]?\.?\w[\w.+/%-]*+(?: [\w.+/%-]++)*+"
# Each stretch stops before a separator, so that what may go on over lines is left to ruamel.
_MANY = "{7,9999}"
_IN_BRACKETS = re.compile(rf"[ \n]*+{_WORD}(?: *+,[ \n]*+{_WORD}){_MANY}(?= *+,)")


class TooDeep(Exception):
    """Carries the line number."""


class Stretch(NamedTuple):
    """Consecutive items of a list, as unquoted text, and the line of each."""

    words: list[str]
    lines: list[int]


class QuickScanner(Scanner):
    def fetch_flow_collection_start(self, *arguments: Any, **options: Any) -> None:
        # ruamel looks ahead through open brackets in quadratic time, before it gives any event.
        if self.flow_level > _DEEPEST_BRACKETS:
            raise TooDeep(self.reader.line + 1)
        super().fetch_flow_collection_start(*arguments, **options)

    def fetch_flow_entry(self) -> None:
        super().fetch_flow_entry()
        if self.flow_context[-1:] == ["["]:
            self._fetch_stretch(_IN_BRACKETS, ",")

    def fetch_block_entry(self) -> None:
        dash = "\n" + " " * self.reader.column + "- "
        super().fetch_block_entry()
        if not self.flow_level:
            self._fetch_stretch(_under_dashes(dash), dash)

    def _fetch_stretch(self, pattern: re.Pattern[str], separator: str) -> None:
        reader = self.reader
        if not (found := pattern.match(reader.buffer, reader.pointer)):
            return
        text, start = found[0], reader.get_mark()
        pieces, first = text.split(separator), reader.line + 1
        if "\n" in separator:
            lines = list(range(first, first + len(pieces)))
        else:
            lines = list(accumulate(map(str.count, pieces, repeat("\n")), initial=first))[1:]
        # Not `reader.forward`, which goes character by character.
        reader.column = len(text.rpartition("\n")[2]) + (0 if "\n" in text else reader.column)
        reader.line, reader.pointer = lines[-1] - 1, found.end()
        reader.index += len(text)
        self.allow_simple_key = False
        stretch = Stretch(list(map(str.strip, pieces)), lines)
        self.tokens.append(ScalarToken(stretch, True, start, reader.get_mark()))


@cache
def _under_dashes(dash: str) -> re.Pattern[str]:
    return re.compile(rf" ++{_WORD}(?: *+{dash} *+{_WORD}){_MANY}(?= *+{dash})")
