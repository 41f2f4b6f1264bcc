"""Takes the classes of a notebook or a script to workers, which cannot import them."""

import contextlib
import functools
import pickle
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import cloudpickle

from driftcore.errors import InputError
from driftlab.batch.sweeps import code_digest


class OwnClasses:
    """By their references. In this process they are the user's very classes, never copies."""

    def __init__(self, classes: Mapping[str, type], pickled: bytes = b"") -> None:
        self._classes, self._pickled = dict(classes), pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return OwnClasses, ({}, self.pickled())

    def __contains__(self, reference: str) -> bool:
        return reference in self._classes

    def get(self) -> Mapping[str, type]:
        return self._classes or (_unpickled(self._pickled) if self._pickled else {})

    def pickled(self) -> bytes:
        if self._classes and not self._pickled:
            try:
                with _by_value():
                    self._pickled = cloudpickle.dumps(self._classes)
            except Exception as error:  # What pickling raises is up to each object.
                names = ", ".join(own.__name__ for own in self._classes.values())
                raise InputError(
                    f"{names}: cannot be sent to other processes ({error}); "
                    "make that object in start(), or give jobs=1"
                ) from error
        return self._pickled

    @functools.cached_property
    def digest(self) -> str:
        return code_digest.of_classes(self._classes)


@functools.lru_cache(1)
def _unpickled(pickled: bytes) -> dict[str, type]:
    classes: dict[str, type] = pickle.loads(pickled)
    for reference, own in classes.items():
        place, _, name = reference.rpartition(":")
        if place == "__main__":  # A sensor's class is looked up there.
            setattr(sys.modules[place], name, own)
    return classes


@contextlib.contextmanager
def _by_value() -> Iterator[None]:
    """For each of the user's files outside any package, which a cluster would not have."""
    known = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            is_lone = code_digest.is_users(module) and not vars(module).get("__package__")
            if is_lone and name not in known and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
