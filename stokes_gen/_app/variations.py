"""The configurations of a sweep's jobs, from few of Hydra's compositions.

One composition takes over a tenth of a second, and most jobs differ only in ways that need none of
their own: in values, which Hydra too sets last, and in options that decide only their group's key.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError

from stokes_gen._app.compose import Composer
from stokes_gen._app.limits import check_interpolations
from stokes_gen._common.errors import InputError

_OF_PLANNING = ("mode", "run", "sweep", "sweeper")
"""The parts of Hydra's own node that every job has. The rest is large, and seldom asked for."""


@dataclass(frozen=True)
class Variation:
    """One job's configuration.

    Attributes:
        config: Its keys, with as much of ``hydra`` as it needs. It is the caller's to change.
        choices: The option of each group.
        composed: A composition that differs from it only in the job's own keys. It is shared.
    """

    config: DictConfig
    choices: dict[str, str | None]
    composed: DictConfig


class Variations:
    """Call it with a job's overrides. ``${hydra:...}`` means the job that was asked for last."""

    def __init__(self, composer: Composer) -> None:
        self._composer = composer
        self._first: dict[tuple[str, ...], list[str]] = {}
        self._plain = functools.cache(self._composed)

    def __call__(self, overrides: Sequence[str], *, matrix: bool = True) -> Variation:
        """Return a job's configuration, less its ``matrix`` if that long list has served."""
        words, values = self._composer.split(overrides)
        settings = [word for word in words if _sets_a_value(word)]
        words, plain, choices = self._chosen([word for word in words if word not in settings])
        own = plain["hydra"]
        plain = plain | {"hydra": {key: own[key] for key in _OF_PLANNING}}
        if "${hydra" in f"{plain}{settings}{values}":
            plain["hydra"] = self._told(own, overrides, choices)
        if not matrix and "${matrix" not in f"{plain}{settings}":
            plain.pop("matrix", None)
        if "${" in str(plain):
            check_interpolations(plain)
        config = OmegaConf.create(plain, flags={"struct": True})
        for word in settings:
            key, value = word.lstrip("+").partition("=")[0], self._composer.parse(word).value()
            try:
                OmegaConf.update(config, key, value, force_add=word.startswith("++"))
            except (ConfigAttributeError, ConfigKeyError):
                raise InputError(f"{key} is no key of its group's file; +{word} adds it") from None
        for key, value in values.items():
            OmegaConf.update(config, key, value, force_add=True)
        HydraConfig.instance().cfg = config  # type: ignore[assignment]
        return Variation(config, choices, self._composer.compose(words))

    def _chosen(self, words: list[str]) -> tuple[list[str], dict[str, Any], dict[str, Any]]:
        """Return the words that Hydra composed in place of these, and these ones' keys and choices.

        An option that decides only its group's key is composed once, beside the first job's other
        options. So a product of such groups costs their sum.
        """
        alone = self._composer.stands_alone
        shape = tuple(word.partition("=")[0] if alone(word) else word for word in words)
        first = self._first.setdefault(shape, words)
        usual, usual_choices = self._plain(*first)
        plain, choices = dict(usual), dict(usual_choices)
        for at, group in enumerate(shape):
            if words[at] == first[at]:
                continue
            other, chosen = self._plain(*first[:at], words[at], *first[at + 1 :])
            changed = _differences(other, usual) | _differences(chosen, usual_choices)
            if changed - {group, "hydra"} or group not in other:
                return words, *self._plain(*words)  # A defaults list depends on this option.
            plain[group], choices[group] = other[group], chosen[group]
        return first, plain, choices

    def _composed(self, *words: str) -> tuple[dict[str, Any], dict[str, Any]]:
        plain: Any = OmegaConf.to_container(self._composer.compose(words))
        return plain, plain["hydra"]["runtime"]["choices"]

    def _told(
        self, own: Mapping[str, Any], overrides: Sequence[str], choices: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return Hydra's own node, with what it would know of this job had it composed it."""
        task = [self._composer.parse(word) for word in overrides]
        task = [each for each in task if not each.is_hydra_override()]
        style = own["job"]["config"]["override_dirname"]
        named = sorted(
            f"{each.get_key_element().removeprefix('++')}{style['kv_sep']}{each.value()}"
            for each in task
            if each.key_or_group not in (*style["exclude_keys"], "folder")
        )
        return {
            **own,
            "job": own["job"] | {"override_dirname": style["item_sep"].join(named)},
            "overrides": own["overrides"] | {"task": [each.input_line for each in task]},
            "runtime": own["runtime"] | {"choices": choices},
        }


def _differences(one: Mapping[str, Any], other: Mapping[str, Any]) -> set[str]:
    return {key for key in {*one, *other} if one.get(key) != other.get(key)}


def _sets_a_value(word: str) -> bool:
    """Return whether an override leaves the choice of files, and Hydra's own settings, alone."""
    key = word.partition("=")[0]
    if key.lstrip("+").startswith(("hydra.", "hydra/")) or key.startswith("~") or "@" in key:
        return False
    return key.startswith("++") or ("." in key and not key.startswith("+"))
