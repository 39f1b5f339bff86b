"""numba's cache of compiled code, made to survive damaged files and folders that are read-only."""

from contextlib import suppress
from typing import Any

from numba.core import caching


def _cache_in(locator: Any, function: Any) -> Any:
    """The function's cache in one of numba's usual folders, whether or not that can be written."""
    anywhere = type(locator.__name__, (locator,), {"ensure_cache_path": lambda self: None})
    implementation = type(
        "Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [anywhere]}
    )
    cache = type("Cache", (caching.Cache,), {"_impl_class": implementation})(function)
    cache._impl.locator.ensure_cache_path = lambda: locator.ensure_cache_path(cache._impl.locator)
    return cache


class TolerantCache(caching.NullCache):
    """Loads from the first folder that has the code, and saves to the first that will take it."""

    def __init__(self, function: Any) -> None:
        self._caches = []
        for locator in caching.CacheImpl._locator_classes[:3]:
            with suppress(RuntimeError):  # this locator does not apply
                self._caches.append(_cache_in(locator, function))
        if caching.config.CACHE_DIR:  # the user has chosen the folder
            del self._caches[1:]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for cache in self._caches:
            try:
                if (found := cache.load_overload(sig, target_context)) is not None:
                    return found
            except Exception:  # a damaged file can raise anything, and compiling again mends it
                with suppress(OSError):
                    cache.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        for cache in self._caches:
            with suppress(Exception):
                return cache.save_overload(sig, data)  # type: ignore[no-any-return]
