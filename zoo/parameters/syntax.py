"""The expressions in a formula, such as ``I(Time > 0 & Time < 3)``, read by R's rules into plain trees.

Python's spellings are taken too. No text is ever handed to an interpreter.
"""

import re
from dataclasses import dataclass
from math import inf

DEEPEST = 60  # operations within one another

_TOKEN = re.compile(
    r"""\s*(?:
    (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?![\w.]))
    |(?P<name>[\w.]+)
    |(?P<quoted>`[^`]*`)
    |(?P<text>'[^']*'|"[^"]*")
    |(?P<mark>%in%|%%|%/%|\*\*|//|[=!<>]=|&&|\|\||\S))""",
    re.VERBOSE,
)
_IN_R = {"**": "^", "%": "%%", "//": "%/%", "&&": "&", "||": "|", "and": "&", "or": "|", "not": "!", "in": "%in%"}
_CONSTANTS = {"TRUE": True, "FALSE": False, "True": True, "False": False, "Inf": inf}
# How tightly each operator binds. Python's % and // keep their own place, beside *.
_NOT, _COMPARISON, _SIGN = 3, 4, 9
_BINDING = {
    **dict.fromkeys(("|", "||", "or"), 1),
    **dict.fromkeys(("&", "&&", "and"), 2),
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">=", "in"), _COMPARISON),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/", "%", "//"), 6),
    **dict.fromkeys(("%%", "%/%", "%in%"), 7),
    ":": 8,
    **dict.fromkeys(("^", "**"), 10),
}


class UnreadableError(ValueError):
    """Says what is wrong; the caller says in which formula."""


@dataclass(frozen=True)
class Token:
    kind: str  # a group of _TOKEN, or "end"
    text: str
    start: int


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """Of a function, or of an operator in R's spelling."""

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()

    @property
    def operands(self) -> list["Node"]:
        return [*self.arguments, *(value for _, value in self.keywords)]


type Node = Name | Call | float | str | bool


def walk(node: Node, depth: int = 0) -> list[Node]:
    """The node and all that it holds."""
    if depth > DEEPEST:
        raise UnreadableError("a term is nested too deeply")
    operands = node.operands if isinstance(node, Call) else []
    return [node, *(inner for operand in operands for inner in walk(operand, depth + 1))]


class Reader:
    """Takes a text's tokens one by one, or a whole expression at a time."""

    def __init__(self, text: str) -> None:
        self.text, self.place, self._depth = text, 0, 0
        kinds = [(str(match.lastgroup), match) for match in _TOKEN.finditer(text)]
        self.tokens = [Token(kind, match[kind], match.start(kind)) for kind, match in kinds]

    def peek(self, ahead: int = 0) -> Token:
        place = self.place + ahead
        return self.tokens[place] if place < len(self.tokens) else Token("end", "", len(self.text))

    def take(self) -> Token:
        self.place += 1
        return self.peek(-1)

    def skip(self, text: str) -> bool:
        found = self.peek().text == text
        self.place += found
        return found

    def expect(self, text: str) -> None:
        if not self.skip(text):
            found = self.peek().text
            hint = " (to compare, write ==)" if found == "=" else ""
            raise UnreadableError(f"it has {found} where {text} should be{hint}" if found else f"a {text} is missing")

    def since(self, start: Token) -> str:
        return self.text[start.start : self.peek().start].strip()

    def expression(self, above: int = 0) -> Node:
        """As far as the first operator that binds no more tightly than ``above``."""
        self._depth += 1
        if self._depth > DEEPEST:
            raise UnreadableError("a term is nested too deeply")
        left, compared = self.operand(), False
        while (binding := _BINDING.get(self.peek().text, 0)) > above:
            if compared and binding == _COMPARISON:
                raise UnreadableError("comparisons can't be chained. Join them, as in I(Time > 0 & Time < 3)")
            compared = binding == _COMPARISON
            operator = self.take().text
            operator = _IN_R.get(operator, operator)
            right = self.expression(binding - 1 if operator == "^" else binding)  # powers group from the right
            left = Call(operator, (left, right))
        self._depth -= 1
        return left

    def operand(self) -> Node:
        token = self.take()
        match token.kind, token.text:
            case "number", text:
                return float(text.removesuffix("L"))
            case "text", text:
                return text[1:-1]
            case "quoted", text:
                return Name(text[1:-1])
            case _, "!" | "not":
                return Call("!", (self.expression(_NOT),))
            case "mark", "-" | "+" as sign:
                return Call(sign, (0.0, self.expression(_SIGN)))
            case "mark", "(" | "[" as bracket:
                inside = self._call("c", ")" if bracket == "(" else "]")
                alone = bracket == "(" and len(inside.arguments) == 1 and not inside.keywords
                return inside.arguments[0] if alone else inside
            case "name", text if self.skip("("):
                return self._call(text, ")")
            case "name", text:
                return _CONSTANTS.get(text, Name(text))
        raise UnreadableError(f"it has {token.text} where a value should be" if token.text else "it ends too soon")

    def _call(self, function: str, closing: str) -> Call:
        arguments, keywords = [], []
        while self.peek().text != closing:
            if self.peek().kind == "name" and self.peek(1).text == "=":
                keyword, _ = self.take().text, self.take()
                value = self.expression()
                keywords.append((keyword, value == Name("T") if value in (Name("T"), Name("F")) else value))
            else:
                arguments.append(self.expression())
            if not self.skip(","):
                break
        self.expect(closing)
        return Call(function, tuple(arguments), tuple(keywords))
