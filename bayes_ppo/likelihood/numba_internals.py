"""Every use of numba's private parts. Each has a slower fallback, which is logged when it is taken.

They give a cache of compiled code that survives damaged files and read-only folders, functions
without reference counting, and cached C functions.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numba

if TYPE_CHECKING:
    from numba.core.caching import Cache, _CacheLocator
    from numba.core.ccallback import CFunc
    from numba.core.typing import Signature

_log = logging.getLogger(__name__)
_CHANGED = (ImportError, AttributeError, TypeError)  # what a change to those parts would raise
_Function = Callable[..., object]


def _cache_in(locator: "type[_CacheLocator]", function: _Function) -> "Cache":
    """The function's cache in one of numba's usual folders, whether or not that can be written."""
    from numba.core import caching

    # numba passes over a folder that it cannot write to. Put that test off until it saves.
    # It may also stamp a cache with the source's date, which a reinstall changes. The function's
    # name has a hash of the source, so no stamp is needed.
    overrides = {"ensure_cache_path": lambda self: None, "get_source_stamp": lambda self: 0}
    untested = type(locator.__name__, (locator,), overrides)
    implementation = type(
        "Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [untested]}
    )
    cache = type("Cache", (caching.Cache,), {"_impl_class": implementation})(function)
    folder = cache._impl.locator
    folder.ensure_cache_path = lambda: locator.ensure_cache_path(folder)
    return cache


class _TolerantCache:
    """Loads from the first folder that has the code, and saves to the first that will take it."""

    cache_path = None

    def __init__(self, function: _Function) -> None:
        from numba.core import caching

        self._name = function.__name__
        self._caches = []
        # These are NUMBA_CACHE_DIR, the source's own folder, and the user's cache folder.
        for locator in caching.CacheImpl._locator_classes[:3]:
            with suppress(RuntimeError):  # this locator does not apply
                self._caches.append(_cache_in(locator, function))
        if caching.config.CACHE_DIR:  # the user has chosen the folder
            del self._caches[1:]

    def load_overload(self, signature: object, context: object) -> object:
        for cache in self._caches:
            try:
                compiled = cache.load_overload(signature, context)
            except Exception:  # a damaged file can raise anything, and compiling again mends it
                _log.info("The cached code of %s is damaged, so it is compiled again.", self._name)
                with suppress(OSError):
                    cache.flush()
                continue
            if compiled is not None:
                return compiled
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        for cache in self._caches:
            with suppress(Exception):
                cache.save_overload(signature, compiled)
                return
        _log.info("No folder would take the code of %s, so each run compiles it.", self._name)


def attach_cache(compiled: object, function: _Function) -> None:
    """Keep a function's compiled code on disk. Failing that, each run compiles it again."""
    try:
        vars(compiled)["_cache"] = _TolerantCache(function)
    except _CHANGED as error:
        _log.warning("%s cannot be cached with this numba (%s).", function.__name__, error)


def _option_without_reference_counts() -> dict[str, bool]:
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "_nrt"):
            return {"_nrt": False}
    _log.warning("This numba always counts references to arrays, which is slower.")
    return {}


# The option for a function that allocates nothing, and so need not count references to its arrays.
NO_REFERENCE_COUNTS = _option_without_reference_counts()


def cached_c_function(
    function: _Function, signature: "Signature", options: dict[str, object]
) -> "CFunc":
    """`numba.cfunc` with the tolerant cache. Failing that, each run compiles it again."""
    try:
        from numba.core.ccallback import CFunc

        compiled = CFunc(function, (signature.args, signature.return_type), {}, options)
    except _CHANGED as error:
        _log.warning("%s cannot be cached with this numba (%s).", function.__name__, error)
        return numba.cfunc(signature, **options)(function)
    attach_cache(compiled, function)
    compiled.compile()
    return compiled
