"""Parsing YAML that users write, within limits on what its aliases stand for."""

import re
from typing import Any

import yaml

MOST_CHARACTERS = 200_000  # of all keys and values, with every alias written out
MOST_LEVELS = 20


class Refused(yaml.MarkedYAMLError):
    """Valid YAML that we do not take. Its `problem` names the remedy too."""


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [part for pair in node.value for part in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


class _Loader(yaml.SafeLoader):
    """Reads `1e-4` as a number and accepts tuples, as RecBole does, and leaves dates as text."""

    def __init__(self, text: str | bytes, allows_repeated_keys: bool) -> None:
        super().__init__(text)
        self._allows_repeated_keys = allows_repeated_keys
        self._characters = 0  # so far
        self._sizes: dict[yaml.Node, int] = {}  # of the nodes that are complete
        self._levels: dict[yaml.Node, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        is_alias = self.check_event(yaml.AliasEvent)
        mark = self.peek_event().start_mark
        before = self._characters
        node = super().compose_node(parent, index)
        assert node is not None
        if is_alias and node not in self._sizes:
            raise Refused(problem="a value holds itself. Remove the alias", problem_mark=mark)
        if is_alias:
            self._characters += self._sizes[node]
        else:
            self._characters += 1 + (len(node.value) if isinstance(node, yaml.ScalarNode) else 0)
            self._sizes[node] = self._characters - before
            self._levels[node] = 1 + max((self._levels[child] for child in _children(node)), default=0)
            self._refuse_repeated_keys(node)
        if self._characters > MOST_CHARACTERS or self._levels[node] > MOST_LEVELS:
            limits = f"{MOST_CHARACTERS:,} characters or {MOST_LEVELS} levels"
            raise Refused(problem=f"with its aliases written out, it has over {limits}. Shorten it", problem_mark=mark)
        return node

    def _refuse_repeated_keys(self, node: yaml.Node) -> None:
        if self._allows_repeated_keys or not isinstance(node, yaml.MappingNode):
            return
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise Refused(problem=f"{key.value} is set twice. Keep one", problem_mark=key.start_mark)
                seen.add(key.value)


def _text(loader: _Loader, node: yaml.ScalarNode) -> str:
    return node.value


def _tuple(loader: _Loader, node: yaml.SequenceNode) -> tuple[Any, ...]:
    return tuple(loader.construct_sequence(node))


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(?:\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+0123456789.")
)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _text)
_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _tuple)


def parse_yaml(text: str | bytes, allows_repeated_keys: bool = False) -> Any:
    return _Loader(text, allows_repeated_keys).get_single_data()
