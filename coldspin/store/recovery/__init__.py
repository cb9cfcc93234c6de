"""Getting a catalog at start, whatever the last run left behind."""

from coldspin.store.recovery._loading import load_catalog

__all__ = ["load_catalog"]
