"""Formulas. formulaic expands the terms, but is shown only placeholders: it never evaluates a user's text."""

import ast
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from zoo.errors import DataError
from zoo.parameters.cells import Variable
from zoo.parameters.expressions import RELABELLING, SEVERAL_COLUMNS, Scope, as_factor, fault_in
from zoo.parameters.syntax import Call, Name, Node, Reader, UnreadableError, walk

_ALGEBRA = ("+", "-", "*", ":", "/", "^", "**", "%in%", "(", ")")
_LINK = re.compile(r"(.*),\s*link\s*=\s*['\"]?(\w+)['\"]?\s*", re.DOTALL)
# Among terms a power or a product means interactions, and a variable has none with itself.
_IDLE_POWER = re.compile(r"f(\d+) (?:\^|\*\*)|\( f(\d+) \) (?:\^|\*\*)|f(\d+) [*:] f\3\b")


@dataclass(frozen=True)
class Factor:
    """One operand of a term: a variable, or an expression such as ``log(mass)``."""

    text: str
    tree: Node
    names: tuple[str, ...]

    @property
    def function(self) -> str:
        return self.tree.function if isinstance(self.tree, Call) else ""

    @property
    def relabels(self) -> bool:
        """Whether it makes a factor of one variable's own values, as ``C(site)`` does."""
        node = self.tree
        while isinstance(node, Call) and node.function in RELABELLING:
            node = node.arguments[0]
        return isinstance(node, Name) and node is not self.tree

    def evaluate(self, variables: Mapping[str, Variable] | Scope) -> Variable:
        """By row; for a polynomial or spline, rows x columns."""
        scope = variables if isinstance(variables, Scope) else Scope(variables, variables)
        rows = scope.variables[self.names[0]].values
        if not rows.size:
            return scope.variables[self.names[0]]
        try:
            with np.errstate(all="ignore"):
                value = scope.value(self.tree)
            if isinstance(value, Variable):
                return value
            if value.shape[: rows.ndim] != rows.shape:
                raise ValueError("it doesn't give one value for each of the covariate's")
            return as_factor(value) if value.dtype.kind in "bU" else Variable(value.astype(float))
        except (TypeError, ValueError, ArithmeticError) as error:
            raise DataError(f"Can't work out {self.text}: {error}. Check it, and the columns that it uses.") from error


type Term = tuple[Factor, ...]


@dataclass(frozen=True)
class RandomTerm:
    slope: Term  # their product; factors, before ``||``, give each combination its own SD
    groups: tuple[str, ...]
    bar: str

    @property
    def text(self) -> str:
        return f"{':'.join(factor.text for factor in self.slope) or 1} {self.bar} {':'.join(self.groups)}"


@dataclass(frozen=True)
class Formula:
    intercept: bool
    terms: tuple[Term, ...]
    random: tuple[RandomTerm, ...]
    offsets: tuple[Factor, ...] = ()  # terms whose coefficient is 1
    link: str = ""  # where it is not the parameter's own
    idle_powers: tuple[str, ...] = ()  # the x of x^2 outside I()

    @property
    def fixed_factors(self) -> list[Factor]:
        return list({factor.text: factor for term in (*self.terms, self.offsets) for factor in term}.values())

    @property
    def factors(self) -> list[Factor]:
        slopes = [factor for term in self.random for factor in term.slope]
        return list({factor.text: factor for factor in (*self.fixed_factors, *slopes)}.values())

    @property
    def names(self) -> list[str]:
        groups = [name for term in self.random for name in term.groups]
        return list(dict.fromkeys([*(name for factor in self.factors for name in factor.names), *groups]))


def split_link(text: str) -> tuple[str, str]:
    """``~ time, link=cloglog`` as its terms and its link."""
    match = _LINK.fullmatch(text)
    return (match[1].strip(), match[2].lower()) if match else (text, "")


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    terms, link = split_link(text)
    if not terms.strip().startswith("~"):
        raise DataError(f"{text!r} is neither a number nor a formula. A formula begins with ~, as in '~ time'.")
    try:
        formula = _Outline(terms.strip()[1:]).formula(link)
    except UnreadableError as error:
        raise DataError(f"Can't read the formula {text!r}: {error}.") from error
    if not (formula.intercept or formula.terms):
        raise DataError(f"The formula {text!r} has no terms. Write '~ 1' for a constant.")
    return formula


class _Outline:
    """A formula's text with f0, f1... in place of its ``parts``, the factors and random terms."""

    def __init__(self, text: str) -> None:
        self.reader = Reader(text)
        self.parts: list[Factor | RandomTerm] = []
        words: list[str] = []
        while self.reader.peek().kind != "end":
            words.append(self._word(after_power=words[-1:] in (["^"], ["**"])))
        self.text = " ".join(words) or "0"

    def formula(self, link: str = "") -> Formula:
        intercept, expanded = self._expand()
        terms, random, offsets = [], [], []
        for parts in expanded:
            plain = tuple(part for part in parts if isinstance(part, Factor) and part.function != "offset")
            if len(plain) == len(parts):
                terms.append(plain)
            elif len(parts) > 1:
                raise UnreadableError("an offset or a random effect is added with +, and has no interactions")
            elif isinstance(parts[0], RandomTerm):
                random.append(parts[0])
            else:
                offsets.append(parts[0])
        idle = tuple(self.parts[int("".join(groups))].text for groups in _IDLE_POWER.findall(self.text))
        return Formula(intercept, tuple(terms), tuple(random), tuple(offsets), link, idle)

    def _expand(self) -> tuple[bool, list[list[Factor | RandomTerm]]]:
        if self.text == "1":
            return True, []
        if re.fullmatch(r"f0( : f\d+)*", self.text):  # one term, as most are, spares importing it
            return True, [self.parts]
        from formulaic import Formula as Expanded
        from formulaic.errors import FormulaicError

        try:
            terms = [[factor.expr for factor in term.factors] for term in Expanded(self.text)]
            return ["1"] in terms, [[self.parts[int(word[1:])] for word in term] for term in terms if term != ["1"]]
        except (FormulaicError, ValueError, LookupError) as error:
            raise UnreadableError("each +, -, * and : needs a term on both sides, and each ( its )") from error

    def _word(self, after_power: bool) -> str:
        reader, token = self.reader, self.reader.peek()
        if token.text == "(" and (bar := self._bar_ahead()):
            return f"( {' + '.join(map(self._placeholder, self._random_terms(*bar)))} )"
        if token.text in (*_ALGEBRA, "0", "1") or (after_power and re.fullmatch(r"\d", token.text)):
            return reader.take().text
        if token.kind in ("name", "quoted") and reader.peek(1).text != "(":
            name = reader.take().text.strip("`")
            return self._placeholder(Factor(name, Name(name), (name,)))
        if token.kind == "name":
            return self._placeholder(_factor(reader.operand(), reader.since(token)))
        if reader.skip("{"):
            start, tree = reader.peek(), reader.expression()
            factor = _factor(tree, reader.since(start))
            reader.expect("}")
            return self._placeholder(factor)
        raise UnreadableError(
            f"{token.text} has no meaning among terms. Arithmetic and comparisons go inside I(), as in I(Age > 0), "
            "a name with spaces in backticks, and a random effect is written + (1 | time)"
        )

    def _placeholder(self, part: Factor | RandomTerm) -> str:
        texts = [each.text for each in self.parts]
        if part.text not in texts:
            self.parts.append(part)
        return f"f{[*texts, part.text].index(part.text)}"

    def _bar_ahead(self) -> tuple[int, int] | None:
        """If the next brackets hold a random term: how many tokens ahead its bar is, and its closing bracket."""
        depth, bar = 0, 0
        for ahead, token in enumerate(self.reader.tokens[self.reader.place :]):
            depth += (token.text in ("(", "{")) - (token.text in (")", "}"))
            if depth == 1 and token.text in ("|", "||"):
                bar = bar or ahead
            elif depth == 0:
                return (bar, ahead) if bar else None
        return None

    def _random_terms(self, to_bar: int, to_end: int) -> list[RandomTerm]:
        """One, or for nested groups such as (1 | river/site) one for each depth."""
        reader = self.reader
        bar, end = reader.peek(to_bar), reader.peek(to_end)
        effect = _Outline(reader.text[reader.peek(1).start : bar.start]).formula()
        groups = _Outline(reader.text[reader.peek(to_bar + 1).start : end.start]).formula().terms
        reader.place += to_end + 1
        if effect.intercept + len(effect.terms) != 1 or effect.random or effect.offsets:
            raise UnreadableError("correlated effects are not supported. Write (1 | g) + (0 + x | g)")
        if not groups or any(factor.function and not factor.relabels for term in groups for factor in term):
            raise UnreadableError("after the bar come names of covariates, as in (1 | time) or (1 | site:time)")
        slope = effect.terms[0] if effect.terms else ()
        if any(factor.function in SEVERAL_COLUMNS for factor in slope):
            raise UnreadableError("a random slope is of one number, not of a polynomial or a spline")
        return [RandomTerm(slope, tuple(factor.names[0] for factor in term), bar.text) for term in groups]


def _factor(tree: Node, source: str) -> Factor:
    nodes = walk(tree)
    for call in (node for node in nodes if isinstance(node, Call)):
        if fault := fault_in(call):
            raise UnreadableError(fault)
        if call.function in (*SEVERAL_COLUMNS, "offset") and call is not tree:
            raise UnreadableError(f"{call.function}() is a term of its own, and can't go inside another function")
    names = tuple(dict.fromkeys(node.name for node in nodes if isinstance(node, Name)))
    if not names:
        raise UnreadableError(f"{source} is not allowed, since it uses no covariate")
    return Factor(_tidied(source), tree, names)


def _tidied(source: str) -> str:
    """Evenly spaced, where Python can lay it out. This is only the factor's name."""
    quoted = list(dict.fromkeys(re.findall(r"`[^`]*`", source)))
    plain = re.sub(r"`[^`]*`", lambda match: f"_quoted_{quoted.index(match[0])}_", source)
    try:
        with warnings.catch_warnings(action="ignore"):
            tidy = ast.unparse(ast.parse(plain, mode="eval"))
    except (SyntaxError, ValueError):
        return " ".join(source.split())
    for number, name in enumerate(quoted):
        tidy = tidy.replace(f"_quoted_{number}_", name)
    return tidy
