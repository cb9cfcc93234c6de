"""Changing the array's disks: failing, restoring and replacing; reshapes and drains; swaps."""

from coldspin.store.admin._membership import Membership
from coldspin.store.admin._reshaping import Outlook, Reshaping
from coldspin.store.admin._swapping import Swapping

__all__ = ["Membership", "Outlook", "Reshaping", "Swapping"]
