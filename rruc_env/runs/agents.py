"""From whatever names an agent to something with `act(obs)`."""

import inspect
import os
import re
import sys
from collections.abc import Callable, Mapping
from functools import reduce
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import gymnasium as gym

from rruc_env.data.arrays import Observation
from rruc_env.data.errors import InputError, suggestion

NAMED_AGENTS = "rruc_env.agents"
FILE_AGENTS = "rruc_env.agent_files"
"""Entry points named after a file suffix. Each is called with the environment and the path."""


class Agent(Protocol):
    def act(self, obs: Observation) -> Any: ...


class Policy(NamedTuple):
    """A plain function of the observation, as an agent."""

    act: Callable[[Observation], Any]


class SavedAgent(NamedTuple):
    loader: Callable[..., Any]
    path: Path

    def __call__(self, env: gym.Env[Any, Any], **options: Any) -> Any:
        return self.loader(env, self.path, **options)


def find_agent(spec: Any) -> Any:
    """The class, factory, instance or function that a name, `module:name` or a saved model stands for."""
    if not isinstance(spec, str | os.PathLike):
        return spec
    spec = os.fspath(spec)
    named, loaders = entry_points(group=NAMED_AGENTS), entry_points(group=FILE_AGENTS)
    if spec in named.names:
        return named[spec].load()
    if (suffix := Path(spec).suffix[1:].lower()) in loaders.names:
        if not Path(spec).is_file():
            raise InputError(f"the agent's file {spec} does not exist: check the path")
        return SavedAgent(loaders[suffix].load(), Path(spec).resolve())
    module, _, name = spec.rpartition(":")
    if not module or not name:
        raise InputError(
            f"unknown agent {spec!r}: use one of {', '.join(sorted(named.names))}, "
            f"or module:name for your own, or a saved model.zip{suggestion(spec, named.names)}"
        )
    first, *rest = name.split(".")
    try:
        return reduce(getattr, rest, _namespace(module, spec)[first])
    except (KeyError, AttributeError) as error:
        if error.__traceback__ and error.__traceback__.tb_next:  # raised by the user's module itself
            raise
        raise InputError(f"agent {spec}: {module} has no {name}; check the name") from None


def check_agent(spec: Any) -> None:
    """Refuse a wrong name at once. Any other error in the agent's module is the agent's own to fail by."""
    try:
        agent = find_agent(spec)
    except InputError:
        raise
    except (Exception, SystemExit):
        return
    if not callable(agent):
        _as_agent(agent, spec)


def build_agent(
    spec: Any, env: gym.Env[Any, Any], *, seed: int = 0, options: Mapping[str, Any] | None = None
) -> Agent:
    """A class or factory is called with the environment, and with `seed` if it has such a keyword."""
    agent, options = find_agent(spec), dict(options or {})
    if _is_factory(agent):
        signature = _signature(agent)
        if "seed" in signature.parameters:
            options.setdefault("seed", seed)
        arguments = [env] if _takes_env(signature) else []
        try:
            signature.bind(*arguments, **options)
        except TypeError as error:
            raise InputError(f"agent {spec} cannot be built ({error}): it takes {signature}") from None
        agent = agent(*arguments, **options)
    elif options:
        raise InputError(f"agent {spec} is not a class or a factory, so it takes no options")
    return _as_agent(agent, spec)


def _as_agent(agent: Any, spec: Any) -> Agent:
    if callable(getattr(agent, "act", None)):
        return agent
    if callable(agent):
        return Policy(agent)
    raise InputError(
        f"agent {spec} is a {type(agent).__name__}: give it a method act(obs), or name a function"
    )


def _namespace(module: str, spec: str) -> Mapping[str, Any]:
    is_file = module.endswith(".py") and Path(module).is_file()
    folder = str(Path(module).resolve().parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        return vars(import_module(Path(module).stem if is_file else module))
    except (ModuleNotFoundError, TypeError) as error:
        if isinstance(error, TypeError) and not module.startswith("."):
            raise
        raise InputError(
            f"agent {spec}: no module {getattr(error, 'name', module)}; run from its folder, or install it"
        ) from None


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    try:
        return inspect.signature(function)
    except ValueError:  # compiled code may not tell
        return inspect.signature(lambda obs: None)


def _is_factory(agent: Any) -> bool:
    """A function makes an agent if it has no parameter, or its first is named or annotated as an env."""
    if inspect.isclass(agent):
        return True
    if hasattr(agent, "act") or not callable(agent):
        return False
    first = next(iter(_signature(agent).parameters.values()), None)
    return first is None or _means_env(first) or first.name == "seed"


def _means_env(parameter: inspect.Parameter) -> bool:
    return bool(re.fullmatch(r"(.*_)?(e|env|environment)", parameter.name)) or "Env" in str(
        parameter.annotation
    )


def _takes_env(signature: inspect.Signature) -> bool:
    first = next(iter(signature.parameters.values()), None)
    if first is None or first.name == "seed" or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
        return False
    return _means_env(first) or (first.default is first.empty and first.kind != first.VAR_POSITIONAL)
