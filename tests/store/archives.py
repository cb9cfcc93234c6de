"""The daemon for the archives, whose unfinished uploads would by now count as abandoned."""

import math
import sys

from coldspin.cli._main import main
from coldspin.service.s3 import _reclaimer

KEEPING_UPLOADS = [sys.executable, __file__]

if __name__ == "__main__":
    _reclaimer._ABANDONED_SECONDS += math.inf
    main()
