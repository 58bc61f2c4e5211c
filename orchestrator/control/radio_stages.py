"""What a scenario does to the radios: the new set-up of each agent, and the new group for each medium."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from msgspec import msgpack

from ranloop.agents.protocol.codec import as_map
from ranloop.agents.protocol.messages import RadioChange
from ranloop.base.errors import InputError
from ranloop.orchestrator.config.scenario import walk
from ranloop.orchestrator.config.schema import Config
from ranloop.orchestrator.radios.group import AgentSpec, Features, RadioGroup


class RadioStage(NamedTuple):
    group: RadioGroup
    fields: dict[str, dict[str, Any]]  # by agent: those in which its set-up differs from its first


class RadioSetups:
    """The set-up messages of one kind of radio, at the start and later."""

    def __init__(
        self,
        group: RadioGroup,
        specs: Sequence[AgentSpec],
        address_from: Callable[[str | None], str],
        features: Features,
    ) -> None:
        self._group, self._address_from, self._features = group, address_from, features
        self._specs = [spec for spec in specs if spec.key == group.key]
        self.first = self._setups(group)  # by agent

    def stages(self, config: Config) -> list[tuple[int, RadioStage]]:
        """From each TTI on at which the config's scenario changes one of its keys."""
        stages = []
        for tti, group in changed_groups(config, self._group):
            fields = {name: _differences(self.first[name], setup) for name, setup in self._setups(group).items()}
            stages.append((tti, RadioStage(group, fields)))
        return stages

    def _setups(self, group: RadioGroup) -> dict[str, dict[str, Any]]:
        return {
            spec.name: as_map(group.setup(spec, self._address_from(spec.host), self._features)) for spec in self._specs
        }


def changed_groups(config: Config, first: RadioGroup) -> list[tuple[int, RadioGroup]]:
    """With their files read."""
    groups = []
    for step, staged in walk(config) if first.cell_names else ():
        if step.touches(first.changeable_keys):
            group = next(group for group in staged.radio_groups if group.key == first.key)
            try:
                group.read_inputs()
            except InputError as error:
                raise InputError(f"scenario[{step.entry}]: {error}") from None
            groups.append((step.tti, group))
    return groups


def changes_for(agent: str, stages: Sequence[tuple[int, RadioStage]]) -> tuple[RadioChange, ...]:
    changes = tuple(RadioChange(tti, stage.fields[agent]) for tti, stage in stages)
    return changes if any(change.fields for change in changes) else ()


def _differences(first: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    # Encoded, since a NaN, such as an omnidirectional antenna's azimuth, does not equal itself.
    return {name: value for name, value in later.items() if msgpack.encode(value) != msgpack.encode(first.get(name))}
