"""The reference data: beside the checkout in `../shared/data`, or where ASRSD_TEST_DATA says."""

import os
from pathlib import Path

import pytest

_NAMED = os.environ.get("ASRSD_TEST_DATA")
DATA = Path(_NAMED).absolute() if _NAMED else Path(__file__).resolve().parents[3] / "shared" / "data"
NO_DATA = f"there is no reference data in {DATA}"

# A folder that was asked for by name is no reason to skip, so a mistyped one fails.
needs_data = pytest.mark.skipif(not _NAMED and not DATA.is_dir(), reason=NO_DATA)
