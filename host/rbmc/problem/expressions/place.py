"""Describes a place in an expression, with what a hint needs to know of its surroundings."""

from collections.abc import Sequence
from typing import NamedTuple

from rbmc.problem.expressions.tokens import Token, bracketed
from rbmc.problem.expressions.vocabulary import Vocabulary


class Place(NamedTuple):
    """A place is the token at which the parser stopped, and what it knew there."""

    tokens: Sequence[Token]
    position: int
    vocabulary: Vocabulary
    statistic: str | None  # whose argument this is

    def token(self, offset: int = 0) -> Token:
        inside = 0 <= self.position + offset < len(self.tokens)
        return self.tokens[self.position + offset if inside else -1]

    def moved(self, offset: int) -> "Place":
        return self._replace(position=self.position + offset)

    @property
    def names(self) -> list[str]:
        vocabulary = self.vocabulary
        return [*vocabulary.names, *vocabulary.path_names, *vocabulary.definitions]

    @property
    def variables(self) -> list[str]:
        meanings = {**self.vocabulary.names, **self.vocabulary.path_names}
        return [name for name, meaning in meanings.items() if meaning.is_Symbol]

    @property
    def sees_x(self) -> bool:
        """Returns whether x is the one state, and can be meant here."""
        return not self.vocabulary.states and "x" in self.variables

    @property
    def outside_statistics(self) -> bool:
        return bool(self.vocabulary.statistics) and not self.statistic

    @property
    def arguments(self) -> list[str]:
        """Returns the tokens in the brackets that follow, if any do."""
        return [token.text for token in bracketed(self.tokens, self.position + 1)]
